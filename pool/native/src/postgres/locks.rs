//! Advisory locks that cannot be left behind.

use std::{collections::BTreeSet, mem, panic::Location};

use futures_util::FutureExt;
use poolscope_instrument::{model::CloseReason, recorder};

use super::{Connection, Error, Postgres, sql::SessionUse, transport::one_row};
use crate::{ConfigError, Pool, Transaction, engine::OnReturn, helpers::Lease};

/// Names an advisory lock, in PostgreSQL's form of two integers. `(domain, id)` converts into it.
///
/// See [`Pool::with_locks`] for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LockKey {
    domain: i32,
    id: i32,
}

impl LockKey {
    /// The lock on thing `id` among the things of one kind, `domain`.
    pub const fn new(domain: i32, id: i32) -> Self {
        Self { domain, id }
    }
}

impl From<(i32, i32)> for LockKey {
    fn from((domain, id): (i32, i32)) -> Self {
        Self { domain, id }
    }
}

/// Keys in the one order that every caller uses, so that no two callers can deadlock.
struct Keys(BTreeSet<LockKey>);

impl Keys {
    fn new(keys: impl IntoIterator<Item: Into<LockKey>>) -> Self {
        Self(keys.into_iter().map(Into::into).collect())
    }

    /// A statement for each key, as the order within one is not defined.
    fn sql(&self, function: &str) -> String {
        let call = |LockKey { domain, id }: &LockKey| {
            format!("SELECT pg_catalog.{function}(({domain})::int4, ({id})::int4);")
        };
        self.0.iter().map(call).collect()
    }
}

impl Transaction<Postgres> {
    /// Waits for advisory locks, in sorted order. They last until the transaction ends.
    ///
    /// After a cancellation the server goes on waiting, so the connection is closed on return.
    #[track_caller]
    pub fn lock(
        &mut self,
        keys: impl IntoIterator<Item: Into<LockKey>>,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        self.wait_for_locks(Keys::new(keys).sql("pg_advisory_xact_lock"), Location::caller())
    }

    async fn wait_for_locks(
        &mut self,
        sql: String,
        location: recorder::Location,
    ) -> Result<(), Error> {
        let on_return =
            mem::replace(self.pooled().on_return(), OnReturn::Close(CloseReason::Evicted));
        let result = self.parts(location).1.batch_execute(&sql).await;
        *self.pooled().on_return() = on_return;
        Ok(result?)
    }

    async fn try_lock(&mut self, sql: String, location: recorder::Location) -> Result<bool, Error> {
        Ok(one_row(self.parts(location).1, &sql).await?.try_get(0)?)
    }
}

impl Pool<Postgres> {
    /// Runs `work` in a [`transaction`](Self::transaction) that holds the advisory locks `keys`.
    ///
    /// They are taken in sorted order, so callers that share some cannot deadlock. Cancelling rolls
    /// back, and closes the connection if it was still waiting for a lock.
    ///
    /// ```no_run
    /// # use poolscope::{Pool, postgres::{Error, Postgres}};
    /// # async fn transfer(pool: Pool<Postgres>, from: i32, to: i32) -> Result<(), Error> {
    /// const ACCOUNTS: i32 = 1;
    /// pool.with_locks([(ACCOUNTS, from), (ACCOUNTS, to)], async |tx| {
    ///     tx.execute("INSERT INTO transfers VALUES ($1, $2)", &[&from, &to]).await?;
    ///     Ok(())
    /// })
    /// .await
    /// # }
    /// ```
    #[track_caller]
    pub fn with_locks<T, E: From<Error>>(
        &self,
        keys: impl IntoIterator<Item: Into<LockKey>>,
        work: impl AsyncFnOnce(&mut Transaction<Postgres>) -> Result<T, E>,
    ) -> impl Future<Output = Result<T, E>> {
        let (sql, location) = (Keys::new(keys).sql("pg_advisory_xact_lock"), Location::caller());
        self.lend_transaction(None, location, async move |transaction| {
            transaction.wait_for_locks(sql, location).await?;
            work(transaction).await
        })
    }

    /// Runs `work` on a connection whose session holds the advisory lock `key`, with no
    /// transaction around it. The lock is released on `Ok`, `Err`, panic and cancellation.
    ///
    /// Inside a [`task_transaction`](Self::task_transaction) it lasts until that ends, as only
    /// then can the next holder of the lock see what `work` wrote. Elsewhere it fails with
    /// [`Error::Config`](crate::Error::Config) behind a [pooler](Postgres::transaction_pooler).
    ///
    /// ```no_run
    /// # use poolscope::{Pool, postgres::{Error, Postgres}};
    /// # async fn vacuum(pool: Pool<Postgres>) -> Result<(), Error> {
    /// const CHORES: i32 = 2;
    /// pool.with_session_lock((CHORES, 0), async |connection| {
    ///     Ok(connection.batch_execute("VACUUM orders").await?)
    /// })
    /// .await
    /// # }
    /// ```
    #[track_caller]
    pub fn with_session_lock<T, E: From<Error>>(
        &self,
        key: impl Into<LockKey>,
        work: impl AsyncFnOnce(&mut Connection) -> Result<T, E>,
    ) -> impl Future<Output = Result<T, E>> {
        let (keys, location) = (Keys::new([key]), Location::caller());
        async move {
            let mut lease = self.lease(location).await?;
            if lease.is_joined() {
                lease.wait_for_locks(keys.sql("pg_advisory_xact_lock"), location).await?;
                return lease.fence().around(work(lease.parts(location).1)).await;
            }
            let lock = SessionLock::new(&mut lease, &keys, location)?;
            lock.session.wait_for_locks(keys.sql("pg_advisory_lock"), location).await?;
            lock.around(work).await
        }
    }

    /// As [`with_session_lock`](Self::with_session_lock), but gives `None` at once, without running
    /// `work`, if another session has the lock. Cancelling releases it in the same way.
    ///
    /// ```no_run
    /// # use poolscope::{Pool, postgres::{Error, Postgres}};
    /// # async fn nightly(pool: Pool<Postgres>) -> Result<(), Error> {
    /// const JOBS: i32 = 3;
    /// let job = pool.try_with_session_lock((JOBS, 0), async |connection| {
    ///     Ok::<_, Error>(connection.execute("DELETE FROM carts WHERE is_stale", &[]).await?)
    /// });
    /// if job.await?.is_none() {
    ///     println!("another instance is at it");
    /// }
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn try_with_session_lock<T, E: From<Error>>(
        &self,
        key: impl Into<LockKey>,
        work: impl AsyncFnOnce(&mut Connection) -> Result<T, E>,
    ) -> impl Future<Output = Result<Option<T>, E>> {
        let (keys, location) = (Keys::new([key]), Location::caller());
        async move {
            let mut lease = self.lease(location).await?;
            if lease.is_joined() {
                if !lease.try_lock(keys.sql("pg_try_advisory_xact_lock"), location).await? {
                    return Ok(None);
                }
                return lease.fence().around(work(lease.parts(location).1)).await.map(Some);
            }
            let mut lock = SessionLock::new(&mut lease, &keys, location)?;
            if !lock.session.try_lock(keys.sql("pg_try_advisory_lock"), location).await? {
                lock.unlock = None;
                return Ok(None);
            }
            lock.around(work).await.map(Some)
        }
    }
}

/// Where its unlock fails, as in a failed transaction, the connection's return releases the lock.
struct SessionLock<'a> {
    session: &'a mut Transaction<Postgres>,
    unlock: Option<String>,
    location: recorder::Location,
}

impl<'a> SessionLock<'a> {
    fn new(
        lease: &'a mut Lease<Postgres>,
        keys: &Keys,
        location: recorder::Location,
    ) -> Result<Self, Error> {
        if lease.parts(location).1.is_behind_a_pooler() {
            return Err(ConfigError::new(SessionUse::Lock.refusal()).into());
        }
        Ok(Self { session: lease, unlock: Some(keys.sql("pg_advisory_unlock")), location })
    }

    async fn around<T>(self, work: impl AsyncFnOnce(&mut Connection) -> T) -> T {
        let result = work(self.session.parts(self.location).1).await;
        self.release().await;
        result
    }

    async fn release(mut self) {
        let (sql, pooled) = (self.unlock.take().unwrap_or_default(), self.session.pooled());
        let limit = pooled.engine().settings.check_timeout;
        let unlocking = pooled.parts(self.location).1.batch_execute(&sql);
        crate::runtime::within(Some(limit), unlocking).await.ok();
    }
}

impl Drop for SessionLock<'_> {
    fn drop(&mut self) {
        if let Some(sql) = &self.unlock {
            // One poll queues it.
            self.session.parts(self.location).1.batch_execute(sql).now_or_never();
        }
    }
}
