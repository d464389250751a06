//! Repeating a statement that lost its connection.

use std::{fmt, panic::Location};

use poolscope_instrument::{ledger, model::CloseReason};

use super::binding::Lease;
use crate::{
    Error, Manager, Pool, Pooled,
    engine::{Parting, runtime},
};

/// A pool whose statements are safe to run twice. See [`Pool::idempotent`].
#[must_use = "it only marks the statement that is sent through it"]
pub struct Idempotent<'a, M: Manager> {
    pub(crate) pool: &'a Pool<M>,
}

impl<M: Manager> Pool<M> {
    /// Says that the next statement is safe to run twice, as a read is.
    ///
    /// If it loses its connection, it is repeated on another even though it may have reached the
    /// server. Inside a transaction nothing is repeated.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// let read = async |connection: &mut poolscope::sqlite::Connection| {
    ///     connection.query("SELECT 6 * 7", (), |row| row.get::<_, i32>(0)).await
    /// };
    /// assert_eq!(pool.idempotent().run(read).await?, [42]);
    /// # Ok(()) }
    /// ```
    pub fn idempotent(&self) -> Idempotent<'_, M> {
        Idempotent { pool: self }
    }
}

impl<M: Manager> Idempotent<'_, M> {
    /// Runs `work` on a connection, and again on another each time that it
    /// [loses it](Manager::is_connection_lost) or outlasts the reply timeout, within the pool's
    /// retry attempts. Cancelling returns the connection.
    #[track_caller]
    pub fn run<T>(
        self,
        work: impl AsyncFnOnce(&mut M::Connection) -> Result<T, M::Error> + Clone,
    ) -> impl Future<Output = Result<T, Error<M::Error>>> {
        let location = Location::caller();
        async move {
            let mut attempts = Attempts::new(self.pool, location);
            loop {
                let mut lease = attempts.lease().await?;
                let fence = lease.fence();
                let result =
                    attempts.reply(fence.around(work.clone()(lease.parts(location).1))).await;
                if !attempts.should_repeat(&mut lease, &result, true) {
                    return result;
                }
            }
        }
    }
}

impl<M: Manager> fmt::Debug for Idempotent<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Idempotent").field(self.pool).finish()
    }
}

/// The attempts at one statement.
pub(crate) struct Attempts<'a, M: Manager> {
    pool: &'a Pool<M>,
    location: ledger::Location,
    retries: u32,
}

impl<'a, M: Manager> Attempts<'a, M> {
    pub(crate) fn new(pool: &'a Pool<M>, location: ledger::Location) -> Self {
        Self { pool, location, retries: 0 }
    }

    /// A connection for the next attempt, after the pause if it is a retry.
    pub(crate) async fn lease(&self) -> Result<Lease<M>, Error<M::Error>> {
        if self.retries > 0 {
            runtime::timer(self.pool.engine.settings.retry_delay).await;
        }
        self.pool.lease(self.location).await
    }

    pub(crate) async fn reply<T>(
        &self,
        statement: impl Future<Output = Result<T, M::Error>>,
    ) -> Result<T, Error<M::Error>> {
        let reply = runtime::within(self.pool.engine.settings.reply_timeout, statement).await;
        reply.map_err(Error::NoReply)?.map_err(Error::Driver)
    }

    /// `is_safe`: the statement cannot have run, or may run twice.
    pub(crate) fn should_repeat<T>(
        &mut self,
        lease: &mut Lease<M>,
        result: &Result<T, Error<M::Error>>,
        is_safe: bool,
    ) -> bool {
        let is_lost = lease.pooled().close_if_lost(result);
        let has_attempts = self.retries < self.pool.engine.settings.retry_attempts;
        self.retries = self.retries.saturating_add(1);
        is_lost && is_safe && has_attempts && !lease.is_joined()
    }
}

impl<M: Manager> Pooled<M> {
    /// Has the connection closed on return if `result` shows that it is lost, and says so.
    pub(crate) fn close_if_lost<T>(&mut self, result: &Result<T, Error<M::Error>>) -> bool {
        let is_lost = match result {
            Err(Error::Driver(error)) => self.engine().manager.is_connection_lost(error),
            result => matches!(result, Err(Error::NoReply(_))),
        };
        if is_lost {
            *self.parting() = Parting::Close(CloseReason::Broken);
        }
        is_lost
    }
}
