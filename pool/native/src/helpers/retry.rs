//! Repeating a statement that lost its connection.

use std::{
    fmt,
    panic::Location,
    pin::{Pin, pin},
};

use futures_util::future::{Either, select};
use poolscope_instrument::recorder;
use tokio::time::Sleep;

use super::binding::Lease;
use crate::{Error, Manager, Pool, runtime};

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
    /// It gets the [reply timeout](crate::Builder::reply_timeout) on each connection, so that it
    /// can outlive a dead link. When that time is up, the pool cancels the statement. If the server
    /// answers the cancellation, the statement was just slow, and the call fails. If it does not
    /// answer within as long again, or within the check timeout, the pool repeats the call on
    /// another connection.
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
    /// [loses it](Manager::is_connection_lost), within the pool's retry attempts. Outlasting the
    /// reply timeout counts, unless [the server is there](Manager::interrupt). Cancelling returns
    /// the connection.
    #[track_caller]
    pub fn run<T>(
        self,
        work: impl AsyncFnOnce(&mut M::Connection) -> Result<T, M::Error> + Clone,
    ) -> impl Future<Output = Result<T, Error<M::Error>>> {
        let location = Location::caller();
        async move {
            let mut attempts = Attempts::new(self.pool, Repeat::Always, location);
            loop {
                let mut lease = attempts.lease().await?;
                let fence = lease.fence();
                let running = fence.around(work.clone()(lease.parts(location).1));
                let error = match attempts.reply(running).await {
                    Ok(value) => return Ok(value),
                    Err(error) => error,
                };
                attempts.retry_after(error, &mut lease).await?;
            }
        }
    }
}

impl<M: Manager> fmt::Debug for Idempotent<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Idempotent").field(self.pool).finish()
    }
}

/// When a statement that has lost its connection is sent again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeat {
    #[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), expect(dead_code))]
    IfItCannotHaveRun,
    Always,
}

/// The attempts at one statement.
pub(crate) struct Attempts<'a, M: Manager> {
    pool: &'a Pool<M>,
    repeat: Repeat,
    location: recorder::Location,
    retries: u32,
    /// The reply timeout, which starts with the first connection.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl<'a, M: Manager> Attempts<'a, M> {
    pub(crate) fn new(pool: &'a Pool<M>, repeat: Repeat, location: recorder::Location) -> Self {
        Self { pool, repeat, location, retries: 0, deadline: None }
    }

    /// A connection for the next attempt, after the pause if it is a retry.
    pub(crate) async fn lease(&mut self) -> Result<Lease<M>, Error<M::Error>> {
        let (pool, location, is_retry) = (self.pool, self.location, self.retries > 0);
        // It is to outlive a dead link, and only the timeout itself shows one.
        if self.repeat == Repeat::Always {
            self.deadline = None;
        }
        let lease = if is_retry {
            let later = async {
                runtime::timer(pool.engine.settings.retry_delay).await;
                pool.lease(location).await
            };
            // Boxed, or every statement's future would be copied with room for this.
            Box::pin(self.in_time(later)).await??
        } else {
            pool.lease(location).await?
        };
        if self.deadline.is_none() {
            self.deadline = pool.engine.settings.reply_timeout.map(runtime::timer);
        }
        Ok(lease)
    }

    pub(crate) async fn reply<T>(
        &mut self,
        statement: impl Future<Output = Result<T, M::Error>>,
    ) -> Result<T, Error<M::Error>> {
        self.in_time(statement).await?.map_err(Error::Driver)
    }

    async fn in_time<F: Future>(&mut self, work: F) -> Result<F::Output, Error<M::Error>> {
        let Some(deadline) = &mut self.deadline else { return Ok(work.await) };
        match select(pin!(work), deadline).await {
            Either::Left((output, _)) => Ok(output),
            Either::Right(_) => {
                Err(Error::NoReply(self.pool.engine.settings.reply_timeout.unwrap_or_default()))
            }
        }
    }

    /// Gives `error` back unless another attempt is due. The statement must be safe to repeat.
    pub(crate) async fn retry_after(
        &mut self,
        error: Error<M::Error>,
        lease: &mut Lease<M>,
    ) -> Result<(), Error<M::Error>> {
        let settings = &self.pool.engine.settings;
        let has_attempts = self.retries < settings.retry_attempts;
        if !lease.close_if_lost(&error) || !has_attempts || lease.is_joined() {
            return Err(error);
        }
        if let Error::NoReply(limit) = error {
            if self.repeat != Repeat::Always {
                return Err(error);
            }
            let (manager, connection) = lease.parts(self.location);
            let limit = Some(limit.min(settings.check_timeout));
            if Box::pin(runtime::within(limit, manager.interrupt(connection))).await == Ok(true) {
                return Err(error);
            }
        }
        self.retries += 1;
        Ok(())
    }
}
