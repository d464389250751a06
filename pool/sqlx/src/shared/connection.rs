//! `Connection`, declared again so that it begins our `Transaction`.

use futures_core::future::BoxFuture;
use futures_util::TryFutureExt;
use upstream::{ConnectOptions, Database, Error, database::HasStatementCache};

use crate::{Transaction, version};

/// One connection to a database.
///
/// It is [sqlx's trait](upstream::Connection), but begins this crate's [`Transaction`]. Every type
/// that has that trait has this one, and each method does what its namesake does, when cancelled too.
pub trait Connection: Send {
    /// The driver.
    type Database: Database<Connection = Self>;

    /// What it is opened from.
    type Options: ConnectOptions<Connection = Self>;

    /// Says goodbye to the server and closes the link.
    fn close(self) -> trait_future!('static, Result<(), Error>);

    #[doc(hidden)]
    fn close_hard(self) -> trait_future!('static, Result<(), Error>);

    /// Checks that the server still answers.
    fn ping(&mut self) -> trait_future!('_, Result<(), Error>);

    /// Begins a transaction, or a savepoint inside one.
    fn begin(&mut self) -> trait_future!('_, Result<Transaction<'_, Self::Database>, Error>);

    /// Begins a transaction with `statement`. Fails inside another.
    fn begin_with(
        &mut self,
        statement: into_begin!(),
    ) -> trait_future!('_, Result<Transaction<'_, Self::Database>, Error>);

    /// Whether sqlx has begun a transaction here that has not ended.
    fn is_in_transaction(&self) -> bool;

    /// Runs `callback` in a transaction, which commits if it gives `Ok` and rolls back if not.
    fn transaction<'a, F, R, E>(&'a mut self, callback: F) -> trait_future!('a, Result<R, E>)
    where
        for<'c> F: FnOnce(&'c mut Transaction<'_, Self::Database>) -> BoxFuture<'c, Result<R, E>>
            + 'a
            + Send
            + Sync,
        Self: Sized,
        R: Send,
        E: From<Error> + Send;

    /// How many prepared statements it keeps.
    fn cached_statements_size(&self) -> usize
    where
        Self::Database: HasStatementCache;

    /// Closes the prepared statements that it keeps.
    fn clear_cached_statements(&mut self) -> trait_future!('_, Result<(), Error>)
    where
        Self::Database: HasStatementCache;

    /// Gives back the memory that its buffers have grown by.
    fn shrink_buffers(&mut self);

    #[doc(hidden)]
    fn flush(&mut self) -> trait_future!('_, Result<(), Error>);

    #[doc(hidden)]
    fn should_flush(&self) -> bool;

    /// Opens a connection to `url`, outside any pool.
    fn connect(url: &str) -> trait_future!('static, Result<Self, Error>)
    where
        Self: Sized;

    /// Opens a connection from `options`, outside any pool.
    fn connect_with(options: &Self::Options) -> trait_future!('_, Result<Self, Error>)
    where
        Self: Sized;
}

impl<C: upstream::Connection> Connection for C {
    type Database = C::Database;
    type Options = C::Options;

    fn close(self) -> trait_future!('static, Result<(), Error>) {
        C::close(self)
    }

    fn close_hard(self) -> trait_future!('static, Result<(), Error>) {
        C::close_hard(self)
    }

    fn ping(&mut self) -> trait_future!('_, Result<(), Error>) {
        C::ping(self)
    }

    fn begin(&mut self) -> trait_future!('_, Result<Transaction<'_, C::Database>, Error>) {
        version::trait_future(C::begin(self).map_ok(Transaction::from))
    }

    fn begin_with(
        &mut self,
        statement: into_begin!(),
    ) -> trait_future!('_, Result<Transaction<'_, C::Database>, Error>) {
        version::trait_future(C::begin_with(self, statement).map_ok(Transaction::from))
    }

    fn is_in_transaction(&self) -> bool {
        C::is_in_transaction(self)
    }

    fn transaction<'a, F, R, E>(&'a mut self, callback: F) -> trait_future!('a, Result<R, E>)
    where
        for<'c> F: FnOnce(&'c mut Transaction<'_, C::Database>) -> BoxFuture<'c, Result<R, E>>
            + 'a
            + Send
            + Sync,
        R: Send,
        E: From<Error> + Send,
    {
        version::trait_future(async move {
            let mut transaction = Connection::begin(self).await?;
            let outcome = callback(&mut transaction).await;
            if outcome.is_ok() {
                transaction.commit().await?;
            } else {
                transaction.rollback().await?;
            }
            outcome
        })
    }

    fn cached_statements_size(&self) -> usize
    where
        C::Database: HasStatementCache,
    {
        C::cached_statements_size(self)
    }

    fn clear_cached_statements(&mut self) -> trait_future!('_, Result<(), Error>)
    where
        C::Database: HasStatementCache,
    {
        C::clear_cached_statements(self)
    }

    fn shrink_buffers(&mut self) {
        C::shrink_buffers(self);
    }

    fn flush(&mut self) -> trait_future!('_, Result<(), Error>) {
        C::flush(self)
    }

    fn should_flush(&self) -> bool {
        C::should_flush(self)
    }

    fn connect(url: &str) -> trait_future!('static, Result<Self, Error>) {
        C::connect(url)
    }

    fn connect_with(options: &C::Options) -> trait_future!('_, Result<Self, Error>) {
        C::connect_with(options)
    }
}
