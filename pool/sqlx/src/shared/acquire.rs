//! `Acquire`, ours and sqlx's, for the wrappers.

use std::{future::ready, ops::DerefMut};

use futures_core::future::BoxFuture;
use futures_util::TryFutureExt;
use upstream::{Database, Error};

use crate::{Pool, Transaction, pool::PoolConnection};

/// A source of connections and transactions: a pool, a connection or a transaction.
///
/// It is [sqlx's trait](upstream::Acquire), but begins this crate's [`Transaction`]. The same types
/// have both, so they can be passed to another crate.
///
/// ```
#[doc = renamed!()]
/// async fn audit<'c>(source: impl sqlx::Acquire<'c, Database = sqlx::Sqlite>) -> sqlx::Result<()> {
///     let mut transaction = source.begin().await?;
///     sqlx::query("SELECT 1").execute(&mut *transaction).await?;
///     transaction.commit().await
/// }
/// # #[tokio::main] async fn main() -> sqlx::Result<()> {
/// # let pool = sqlx::SqlitePool::connect("sqlite::memory:").await?;
/// audit(&pool).await?;
/// audit(&mut pool.begin().await?).await?;
/// # Ok(()) }
/// ```
pub trait Acquire<'c> {
    /// The driver.
    type Database: Database;

    /// What [`acquire`](Self::acquire) gives.
    type Connection: DerefMut<Target = <Self::Database as Database>::Connection> + Send;

    /// Checks a connection out of a pool, or borrows the one that is there.
    fn acquire(self) -> BoxFuture<'c, Result<Self::Connection, Error>>;

    /// Begins a transaction, or a savepoint inside one.
    fn begin(self) -> BoxFuture<'c, Result<Transaction<'c, Self::Database>, Error>>;
}

impl<'c, DB: Database> Acquire<'c> for &'_ Pool<DB> {
    type Database = DB;
    type Connection = PoolConnection<DB>;

    #[track_caller]
    fn acquire(self) -> BoxFuture<'static, Result<Self::Connection, Error>> {
        Box::pin(Pool::acquire(self))
    }

    #[track_caller]
    fn begin(self) -> BoxFuture<'static, Result<Transaction<'c, DB>, Error>> {
        let acquiring = Pool::acquire(self);
        Box::pin(async move { Transaction::on_pooled(acquiring.await?, None).await })
    }
}

impl<'c, DB: Database> upstream::Acquire<'c> for &'_ Pool<DB> {
    type Database = DB;
    type Connection = PoolConnection<DB>;

    #[track_caller]
    fn acquire(self) -> BoxFuture<'static, Result<Self::Connection, Error>> {
        Box::pin(Pool::acquire(self))
    }

    /// sqlx's own `Transaction` cannot carry a record, so this checkout is untracked.
    fn begin(self) -> BoxFuture<'c, Result<upstream::Transaction<'c, DB>, Error>> {
        upstream::Acquire::begin(self.hand_over())
    }
}

/// For a pool that another crate built. Its checkouts are not recorded.
impl<'c, DB: Database> Acquire<'c> for &'_ upstream::Pool<DB> {
    type Database = DB;
    type Connection = upstream::pool::PoolConnection<DB>;

    fn acquire(self) -> BoxFuture<'c, Result<Self::Connection, Error>> {
        upstream::Acquire::acquire(self)
    }

    fn begin(self) -> BoxFuture<'c, Result<Transaction<'c, DB>, Error>> {
        Box::pin(upstream::Acquire::begin(self).map_ok(Transaction::from))
    }
}

/// For whatever has a connection already, and only lends it.
impl<'c, T> Acquire<'c> for &'c mut T
where
    Self: upstream::Acquire<'c>,
{
    type Database = <Self as upstream::Acquire<'c>>::Database;
    type Connection = <Self as upstream::Acquire<'c>>::Connection;

    #[track_caller]
    fn acquire(self) -> BoxFuture<'c, Result<Self::Connection, Error>> {
        upstream::Acquire::acquire(self)
    }

    #[track_caller]
    fn begin(self) -> BoxFuture<'c, Result<Transaction<'c, Self::Database>, Error>> {
        Box::pin(upstream::Acquire::begin(self).map_ok(Transaction::from))
    }
}

macro_rules! lend_connection {
    ($($guard:ty),+) => {$(
        impl<'c, DB: Database> upstream::Acquire<'c> for &'c mut $guard {
            type Database = DB;
            type Connection = &'c mut DB::Connection;

            #[track_caller]
            fn acquire(self) -> BoxFuture<'c, Result<Self::Connection, Error>> {
                Box::pin(ready(Ok(&mut **self)))
            }

            #[track_caller]
            fn begin(self) -> BoxFuture<'c, Result<upstream::Transaction<'c, DB>, Error>> {
                upstream::Transaction::begin(&mut **self, None)
            }
        }
    )+};
}

lend_connection!(PoolConnection<DB>, Transaction<'_, DB>);
