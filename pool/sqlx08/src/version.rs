//! What is particular to sqlx 0.8. The crate for 0.9 has a file with the same items.

use std::borrow::Cow;

use futures_core::future::BoxFuture;
use upstream::{Database, Execute};

/// Whether a `PgListener` tries again when reconnecting fails with an I/O error.
#[cfg(feature = "postgres")]
pub(crate) const LISTENER_RETRIES: bool = false;

/// The drivers that roll back a `BEGIN` whose caller has gone.
pub(crate) const UNDO_A_CANCELLED_BEGIN: &[&str] = &["SQLite"];

/// The statement that begins a transaction.
pub(crate) type Begin = Cow<'static, str>;

/// What a caller may pass as a [`Begin`].
macro_rules! into_begin {
    () => { impl Into<::std::borrow::Cow<'static, str>> };
}

pub(crate) fn begin_statement(statement: impl Into<Begin>) -> Begin {
    statement.into()
}

/// The future that a method of one of sqlx's traits returns.
macro_rules! trait_future {
    ($life:lifetime, $output:ty) => { ::futures_core::future::BoxFuture<$life, $output> };
}

/// Makes a `trait_future!`.
pub(crate) fn trait_future<'a, F: Future + Send + 'a>(future: F) -> BoxFuture<'a, F::Output> {
    Box::pin(future)
}

/// `Executor::prepare_with` and `describe`, on the connection that the future `$lend` gives.
macro_rules! statement_methods {
    ($life:lifetime, $db:ty, |$this:ident| $lend:expr) => {
        fn prepare_with<'e, 'q: 'e>(
            self,
            sql: &'q str,
            parameters: &'e [<$db as Database>::TypeInfo],
        ) -> BoxFuture<'e, Result<<$db as Database>::Statement<'q>, Error>>
        where
            $life: 'e,
        {
            let $this = self;
            let lending = $lend;
            Box::pin(async move { lending.await?.prepare_with(sql, parameters).await })
        }

        fn describe<'e, 'q: 'e>(
            self,
            sql: &'q str,
        ) -> BoxFuture<'e, Result<::upstream::Describe<$db>, Error>>
        where
            $life: 'e,
        {
            let $this = self;
            let lending = $lend;
            Box::pin(async move { lending.await?.describe(sql).await })
        }
    };
}

/// `query`, whose text is shown to `see` on its way to the driver.
pub(crate) fn peek<'q, DB: Database, E: Execute<'q, DB>>(query: E, see: impl FnOnce(&str)) -> E {
    see(query.sql());
    query
}
