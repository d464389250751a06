//! Transactions that always end: by commit on `Ok`, and by rollback in every other case.

use std::{
    fmt,
    ops::Deref,
    panic::Location,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use futures_util::FutureExt;
use poolscope_instrument::{ledger, model::CloseReason};

use super::{Control, Isolation, Transactional};
use crate::{
    ConfigError, Error, Manager, Pool, Pooled,
    engine::{Parting, runtime},
};

/// The deadline of a [`Control`] where no reply timeout is set. A commit can have much to do.
const CONTROL_TIMEOUT: Duration = Duration::from_secs(60);

const PRESENT: &str = "a transaction that is lent out has its connection";

/// A connection inside a transaction, as [`Pool::transaction`] lends it. It derefs to the
/// connection.
pub struct Transaction<M: Manager> {
    /// Absent while it is bound to a task, and lives in the binding.
    pooled: Option<Pooled<M>>,
    isolation: Option<Isolation>,
}

impl<M: Manager> Transaction<M> {
    pub(super) fn new(pooled: Pooled<M>) -> Self {
        Self { pooled: Some(pooled), isolation: None }
    }

    pub(super) fn vacant() -> Self {
        Self { pooled: None, isolation: None }
    }

    pub(super) fn is_vacant(&self) -> bool {
        self.pooled.is_none()
    }

    pub(crate) fn pooled(&mut self) -> &mut Pooled<M> {
        self.pooled.as_mut().expect(PRESENT)
    }

    pub(crate) fn parts(&mut self, location: ledger::Location) -> (&M, &mut M::Connection) {
        self.pooled().parts(location)
    }

    /// The connection, for a driver whose statements need `&mut`.
    #[track_caller]
    pub fn connection(&mut self) -> &mut M::Connection {
        self.parts(Location::caller()).1
    }

    /// Sets how long its checkout may last before it raises `long-hold`.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        self.guard().set_hold_threshold(threshold);
    }

    /// Says that its checkout is long on purpose, like a migration's.
    /// It raises no `long-hold` and is never reclaimed.
    pub fn mark_long_lived(&self) {
        self.guard().mark_long_lived();
    }

    fn guard(&self) -> &Pooled<M> {
        self.pooled.as_ref().expect(PRESENT)
    }
}

impl<M: Transactional> Transaction<M> {
    /// Runs `work` under a savepoint, which is undone on `Err`, panic or cancellation.
    ///
    /// Once `work` has returned `Ok`, cancelling no longer undoes it.
    ///
    /// ```
    /// # use poolscope::sqlite::Error;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// # pool.execute("CREATE TABLE orders (item TEXT)", ()).await?;
    /// pool.transaction(async |tx| {
    ///     tx.execute("INSERT INTO orders VALUES ('tea')", ()).await?;
    ///     let extras = tx.transaction(async |tx| {
    ///         tx.execute("INSERT INTO orders VALUES ('milk')", ()).await?;
    ///         Ok::<_, Error>(tx.execute("INSERT INTO nowhere VALUES (1)", ()).await?)
    ///     });
    ///     assert!(extras.await.is_err());
    ///     Ok::<_, Error>(())
    /// })
    /// .await?;
    /// let items: Vec<String> = pool.query("SELECT item FROM orders", (), |row| row.get(0)).await?;
    /// assert_eq!(items, ["tea"]);
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn transaction<T, E>(
        &mut self,
        work: impl AsyncFnOnce(&mut Self) -> Result<T, E>,
    ) -> impl Future<Output = Result<T, E>>
    where
        E: From<Error<M::Error>>,
    {
        let location = Location::caller();
        async move {
            let level = Level::open(self, true, None, location).await?;
            let result = work(level.transaction).await;
            level.end(result).await
        }
    }
}

impl<M: Manager> Deref for Transaction<M> {
    type Target = M::Connection;

    #[track_caller]
    fn deref(&self) -> &M::Connection {
        self.guard()
    }
}

impl<M: Manager> fmt::Debug for Transaction<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("isolation", &self.isolation).finish_non_exhaustive()
    }
}

/// An open transaction or savepoint, which is rolled back unless it is ended.
struct Level<'a, M: Transactional> {
    transaction: &'a mut Transaction<M>,
    /// The savepoint to undo on drop. A whole transaction is left to the connection's return.
    savepoint: Option<u64>,
    location: ledger::Location,
}

impl<'a, M: Transactional> Level<'a, M> {
    async fn open(
        transaction: &'a mut Transaction<M>,
        is_nested: bool,
        isolation: Option<Isolation>,
        location: ledger::Location,
    ) -> Result<Self, Error<M::Error>> {
        // Never reused, so that undoing a savepoint that failed to be set cannot hit an outer one.
        static SAVEPOINTS: AtomicU64 = AtomicU64::new(1);

        if !is_nested {
            transaction.isolation = isolation;
            *transaction.pooled().parting() = Parting::RollBack;
        } else if let Some(level) = isolation.filter(|_| isolation != transaction.isolation) {
            return Err(Error::Config(ConfigError::new(format!(
                "a nested transaction cannot change the isolation level; \
                 ask for {level} in the outermost one"
            ))));
        }
        let savepoint = is_nested.then(|| SAVEPOINTS.fetch_add(1, Relaxed));
        let mut level = Self { transaction, savepoint, location };
        level.send(savepoint.map_or(Control::Begin(isolation), Control::Savepoint)).await?;
        Ok(level)
    }

    async fn end<T, E: From<Error<M::Error>>>(mut self, result: Result<T, E>) -> Result<T, E> {
        if self.transaction.is_vacant() {
            return result.and(Err(Error::ConnectionInUse.into()));
        }
        // Taken, as the statement runs even if this future is dropped while it waits.
        let savepoint = self.savepoint.take();
        let result = match result {
            Ok(value) => {
                let kept = self.send(savepoint.map_or(Control::Commit, Control::Release)).await;
                kept.map(|()| value).map_err(E::from)
            }
            failure => failure,
        };
        let undo = savepoint.map_or(Control::Rollback, Control::RollbackTo);
        // The first error says more than a failure to roll back, which the return deals with.
        let has_ended = result.is_ok() || (!self.is_lost() && self.send(undo).await.is_ok());
        let parting = self.transaction.pooled().parting();
        if has_ended && savepoint.is_none() && *parting == Parting::RollBack {
            *parting = Parting::Reuse;
        }
        result
    }

    fn is_lost(&mut self) -> bool {
        *self.transaction.pooled().parting() == Parting::Close(CloseReason::Broken)
    }

    async fn send(&mut self, control: Control) -> Result<(), Error<M::Error>> {
        let pooled = self.transaction.pooled();
        let limit = pooled.engine().settings.reply_timeout.unwrap_or(CONTROL_TIMEOUT);
        let (manager, connection) = pooled.parts(self.location);
        let reply = runtime::within(Some(limit), manager.control(connection, control)).await;
        let result = reply.map_err(Error::NoReply).and_then(|reply| reply.map_err(Error::Driver));
        pooled.close_if_lost(&result);
        result
    }
}

impl<M: Transactional> Drop for Level<'_, M> {
    fn drop(&mut self) {
        if let (Some(savepoint), Some(pooled)) = (self.savepoint, &mut self.transaction.pooled) {
            let (manager, connection) = pooled.parts(self.location);
            manager.control(connection, Control::RollbackTo(savepoint)).now_or_never();
        }
    }
}

impl<M: Transactional> Pool<M> {
    /// Runs `work` in a transaction: commits on `Ok`, rolls back on `Err`, panic or cancellation.
    ///
    /// Inside a [`task_transaction`](Self::task_transaction) it is a savepoint. It is never
    /// retried. If it is cancelled, or loses its connection, during the commit, it may have
    /// committed.
    ///
    /// ```
    /// use poolscope::sqlite::Error;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// pool.execute("CREATE TABLE orders (item TEXT)", ()).await?;
    /// pool.transaction(async |tx| {
    ///     tx.execute("INSERT INTO orders VALUES (?)", ["tea"]).await?;
    ///     tx.execute("INSERT INTO orders VALUES (?)", ["milk"]).await?;
    ///     Ok::<_, Error>(())
    /// })
    /// .await?;
    /// let items: Vec<String> = pool.query("SELECT item FROM orders", (), |row| row.get(0)).await?;
    /// assert_eq!(items, ["tea", "milk"]);
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn transaction<T, E>(
        &self,
        work: impl AsyncFnOnce(&mut Transaction<M>) -> Result<T, E>,
    ) -> impl Future<Output = Result<T, E>>
    where
        E: From<Error<M::Error>>,
    {
        self.lend_transaction(None, Location::caller(), work)
    }

    /// As [`transaction`](Self::transaction), at an isolation level.
    ///
    /// Cancelling rolls it back in the same way. As a savepoint it fails with [`Error::Config`],
    /// unless the outermost transaction asked for the same level.
    #[track_caller]
    pub fn transaction_with<T, E>(
        &self,
        isolation: Isolation,
        work: impl AsyncFnOnce(&mut Transaction<M>) -> Result<T, E>,
    ) -> impl Future<Output = Result<T, E>>
    where
        E: From<Error<M::Error>>,
    {
        self.lend_transaction(Some(isolation), Location::caller(), work)
    }

    /// Runs `work` in a transaction that calls through this pool join, from this task only.
    ///
    /// Statements, [`with_connection`](Self::with_connection) and the lock helpers run on its
    /// connection, and nested transactions become savepoints. [`get`](Self::get) still checks out
    /// a connection of its own, as do tasks that `work` spawns. It ends as
    /// [`transaction`](Self::transaction) does, so cancelling rolls it back.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// # pool.execute("CREATE TABLE orders (item TEXT)", ()).await?;
    /// let ordering = pool.task_transaction(async {
    ///     pool.execute("INSERT INTO orders VALUES ('tea')", ()).await?;
    ///     pool.execute("INSERT INTO nowhere VALUES (1)", ()).await
    /// });
    /// assert!(ordering.await.is_err());
    /// let items: Vec<String> = pool.query("SELECT item FROM orders", (), |row| row.get(0)).await?;
    /// assert!(items.is_empty());
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn task_transaction<T, E>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> impl Future<Output = Result<T, E>>
    where
        E: From<Error<M::Error>>,
    {
        self.bind_transaction(None, Location::caller(), work)
    }

    /// As [`task_transaction`](Self::task_transaction), at an isolation level.
    ///
    /// Cancelling rolls it back in the same way. As a savepoint it fails with [`Error::Config`],
    /// unless the outermost transaction asked for the same level.
    #[track_caller]
    pub fn task_transaction_with<T, E>(
        &self,
        isolation: Isolation,
        work: impl Future<Output = Result<T, E>>,
    ) -> impl Future<Output = Result<T, E>>
    where
        E: From<Error<M::Error>>,
    {
        self.bind_transaction(Some(isolation), Location::caller(), work)
    }

    pub(crate) async fn lend_transaction<T, E: From<Error<M::Error>>>(
        &self,
        isolation: Option<Isolation>,
        location: ledger::Location,
        work: impl AsyncFnOnce(&mut Transaction<M>) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut lease = self.lease(location).await?;
        let (is_nested, fence) = (lease.is_joined(), lease.fence());
        let level = Level::open(&mut lease, is_nested, isolation, location).await?;
        let result = fence.around(work(level.transaction)).await;
        level.end(result).await
    }

    async fn bind_transaction<T, E: From<Error<M::Error>>>(
        &self,
        isolation: Option<Isolation>,
        location: ledger::Location,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let mut lease = self.lease(location).await?;
        let is_nested = lease.is_joined();
        let level = Level::open(&mut lease, is_nested, isolation, location).await?;
        let result = self.bind(level.transaction, work).await;
        level.end(result).await
    }
}
