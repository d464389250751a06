//! What is particular to sqlx 0.9. The crate for 0.8 has a file with the same items.

use std::marker::PhantomData;

use upstream::{Database, Execute, SqlSafeStr, SqlStr, error::BoxDynError};

/// Whether a `PgListener` tries again when reconnecting fails with an I/O error.
#[cfg(feature = "postgres")]
pub(crate) const LISTENER_RETRIES: bool = true;

/// The drivers that roll back a `BEGIN` whose caller has gone.
pub(crate) const UNDO_A_CANCELLED_BEGIN: &[&str] = &["PostgreSQL", "SQLite"];

/// The statement that begins a transaction.
pub(crate) type Begin = SqlStr;

/// What a caller may pass as a [`Begin`].
macro_rules! into_begin {
    () => { impl ::upstream::SqlSafeStr };
}

pub(crate) fn begin_statement(statement: impl SqlSafeStr) -> Begin {
    statement.into_sql_str()
}

/// The future that a method of one of sqlx's traits returns.
macro_rules! trait_future {
    ($life:lifetime, $output:ty) => { impl Future<Output = $output> + Send + $life };
}

/// Makes a `trait_future!`.
pub(crate) fn trait_future<F: Future>(future: F) -> F {
    future
}

/// `Executor::prepare_with` and `describe`, on the connection that the future `$lend` gives.
macro_rules! statement_methods {
    ($life:lifetime, $db:ty, |$this:ident| $lend:expr) => {
        fn prepare_with<'e>(
            self,
            sql: ::upstream::SqlStr,
            parameters: &'e [<$db as Database>::TypeInfo],
        ) -> BoxFuture<'e, Result<<$db as Database>::Statement, Error>>
        where
            $life: 'e,
        {
            let $this = self;
            let lending = $lend;
            Box::pin(async move { lending.await?.prepare_with(sql, parameters).await })
        }

        fn describe<'e>(
            self,
            sql: ::upstream::SqlStr,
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
pub(crate) fn peek<'q, DB, E, F>(query: E, see: F) -> Peek<'q, E, F>
where
    DB: Database,
    E: Execute<'q, DB>,
    F: FnOnce(&str) + Send,
{
    Peek { query, see, lifetime: PhantomData }
}

/// A query gives up its text only by value, so the driver has to do the asking.
pub(crate) struct Peek<'q, E, F> {
    query: E,
    see: F,
    lifetime: PhantomData<&'q ()>,
}

impl<'q, DB, E, F> Execute<'_, DB> for Peek<'q, E, F>
where
    DB: Database,
    E: Execute<'q, DB>,
    F: FnOnce(&str) + Send,
{
    fn sql(self) -> SqlStr {
        let sql = self.query.sql();
        (self.see)(sql.as_str());
        sql
    }

    fn statement(&self) -> Option<&DB::Statement> {
        self.query.statement()
    }

    fn take_arguments(&mut self) -> Result<Option<DB::Arguments>, BoxDynError> {
        self.query.take_arguments()
    }

    fn persistent(&self) -> bool {
        self.query.persistent()
    }
}
