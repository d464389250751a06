//! A transaction that keeps its checkout's record.

use std::{
    fmt,
    ops::{Deref, DerefMut},
};

use futures_core::future::BoxFuture;
use futures_util::TryFutureExt;
use sqlx_core::transaction::TransactionManager;
use upstream::{Database, Error};

use crate::{
    pool::{MaybePoolConnection, PoolConnection},
    version::Begin,
};

/// A transaction or savepoint, which rolls back when dropped. See [sqlx's](upstream::Transaction).
///
/// One that a pool began is a checkout until it ends. Dropping it is a clean return.
pub struct Transaction<'c, DB: Database>(Begun<'c, DB>);

enum Begun<'c, DB: Database> {
    /// On a checkout of its own, which sqlx's type would return out of our sight.
    Pooled(Pooled<DB>),
    /// On a connection that something else answers for.
    Upstream(upstream::Transaction<'c, DB>),
}

struct Pooled<DB: Database> {
    connection: PoolConnection<DB>,
    open: bool,
    is_beginning: bool,
}

impl<'c, DB: Database> Transaction<'c, DB> {
    #[doc(hidden)]
    pub fn begin(
        connection: impl Into<MaybePoolConnection<'c, DB>>,
        statement: Option<Begin>,
    ) -> BoxFuture<'c, Result<Self, Error>> {
        match connection.into() {
            MaybePoolConnection::PoolConnection(own) => Box::pin(Self::on_pooled(own, statement)),
            MaybePoolConnection::Connection(borrowed) => {
                Box::pin(upstream::Transaction::begin(borrowed, statement).map_ok(Self::from))
            }
        }
    }

    pub(crate) async fn on_pooled(
        connection: PoolConnection<DB>,
        statement: Option<Begin>,
    ) -> Result<Self, Error> {
        // Open already, so that a cancelled BEGIN is rolled back.
        let mut pooled = Pooled { connection, open: true, is_beginning: true };
        let begun = DB::TransactionManager::begin(pooled.connection.raw(), statement).await;
        pooled.is_beginning = false;
        begun?;
        pooled.connection.note_begun();
        Ok(Self(Begun::Pooled(pooled)))
    }

    /// Commits it. If this is cancelled or fails, a rollback follows whatever was sent.
    pub async fn commit(self) -> Result<(), Error> {
        match self.0 {
            Begun::Upstream(transaction) => transaction.commit().await,
            Begun::Pooled(mut pooled) => {
                DB::TransactionManager::commit(pooled.connection.raw()).await?;
                pooled.open = false;
                Ok(())
            }
        }
    }

    /// Rolls it back. If this is cancelled, the rollback happens with the connection's next use.
    pub async fn rollback(self) -> Result<(), Error> {
        match self.0 {
            Begun::Upstream(transaction) => transaction.rollback().await,
            Begun::Pooled(mut pooled) => {
                DB::TransactionManager::rollback(pooled.connection.raw()).await?;
                pooled.open = false;
                Ok(())
            }
        }
    }

    poolscope_instrument::guard_additions!();

    /// `None` unless a pool began it.
    fn checkout(&self) -> Option<&poolscope_instrument::recorder::Checkout> {
        let Begun::Pooled(pooled) = &self.0 else { return None };
        pooled.connection.checkout()
    }
}

impl<DB: Database> Drop for Pooled<DB> {
    fn drop(&mut self) {
        if self.is_beginning {
            self.connection.note_cancelled_begin();
        }
        if self.open {
            DB::TransactionManager::start_rollback(self.connection.raw());
        }
    }
}

impl<'c, DB: Database> From<upstream::Transaction<'c, DB>> for Transaction<'c, DB> {
    fn from(transaction: upstream::Transaction<'c, DB>) -> Self {
        Self(Begun::Upstream(transaction))
    }
}

impl<DB: Database> Deref for Transaction<'_, DB> {
    type Target = DB::Connection;

    #[track_caller]
    fn deref(&self) -> &DB::Connection {
        match &self.0 {
            Begun::Pooled(pooled) => &pooled.connection,
            Begun::Upstream(transaction) => transaction,
        }
    }
}

impl<DB: Database> DerefMut for Transaction<'_, DB> {
    #[track_caller]
    fn deref_mut(&mut self) -> &mut DB::Connection {
        match &mut self.0 {
            Begun::Pooled(pooled) => &mut pooled.connection,
            Begun::Upstream(transaction) => transaction,
        }
    }
}

impl<DB: Database> AsMut<DB::Connection> for Transaction<'_, DB> {
    #[track_caller]
    fn as_mut(&mut self) -> &mut DB::Connection {
        self
    }
}

impl<DB: Database> fmt::Debug for Transaction<'_, DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish()
    }
}
