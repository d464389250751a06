//! Transactions that always end: by commit on `Ok`, and by rollback in every other case.

use std::{fmt, ops::Deref, panic::Location, time::Duration};

use poolscope_instrument::{model::CloseReason, recorder};

use super::{Isolation, Transactional, binding::Lease, level::Level};
use crate::{Ending, Error, Manager, Pool, Pooled, engine::Parting};

const PRESENT: &str = "a transaction that is lent out has its connection";

/// A connection inside a transaction, as [`Pool::transaction`] lends it. It derefs to the
/// connection.
pub struct Transaction<M: Manager> {
    /// Absent while it is bound to a task, and lives in the binding.
    pooled: Option<Pooled<M>>,
    pub(super) isolation: Option<Isolation>,
    /// [`Transactional::ending`], which calls through a pool of any manager have to ask.
    pub(super) ask_driver: fn(&M, &M::Connection) -> Option<Ending>,
    /// Why it may not be committed, though the driver has it open.
    given_up: Option<Ending>,
}

impl<M: Manager> Transaction<M> {
    pub(super) fn new(pooled: Pooled<M>) -> Self {
        Self { pooled: Some(pooled), ..Self::vacant() }
    }

    pub(super) fn vacant() -> Self {
        Self { pooled: None, isolation: None, ask_driver: |_, _| None, given_up: None }
    }

    pub(super) fn is_vacant(&self) -> bool {
        self.pooled.is_none()
    }

    pub(crate) fn pooled(&mut self) -> &mut Pooled<M> {
        self.pooled.as_mut().expect(PRESENT)
    }

    pub(crate) fn parts(&mut self, location: recorder::Location) -> (&M, &mut M::Connection) {
        self.pooled().parts(location)
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        let pooled = self.guard();
        (self.ask_driver)(&pooled.engine().manager, pooled.peek()).or(self.given_up)
    }

    pub(super) fn check_whole(&self) -> Result<(), Error<M::Error>> {
        self.ending().map_or(Ok(()), |ending| Err(Error::TransactionEnded(ending)))
    }

    pub(super) fn give_up(&mut self, ending: Ending) {
        self.given_up.get_or_insert(ending);
    }

    /// Has the connection closed on return if `error` shows that it is lost, and says so.
    pub(crate) fn close_if_lost(&mut self, error: &Error<M::Error>) -> bool {
        let is_lost = match error {
            Error::Driver(error) => self.guard().engine().manager.is_connection_lost(error),
            Error::NoReply(_) => {
                self.give_up(Ending::Unanswered);
                true
            }
            _ => false,
        };
        if is_lost {
            *self.pooled().parting() = Parting::Close(CloseReason::Broken);
        }
        is_lost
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
            let level = Level::nest(self, None, location).await?;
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

impl<M: Transactional> Lease<M> {
    async fn open(
        &mut self,
        isolation: Option<Isolation>,
        location: recorder::Location,
    ) -> Result<Level<'_, M>, Error<M::Error>> {
        if self.is_joined() {
            Level::nest(self, isolation, location).await
        } else {
            Level::begin(self, isolation, location).await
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
    /// If anything else ends the transaction, no later statement runs and it cannot return `Ok`:
    /// see [`Ending`].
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
        location: recorder::Location,
        work: impl AsyncFnOnce(&mut Transaction<M>) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut lease = self.lease(location).await?;
        let fence = lease.fence();
        let level = lease.open(isolation, location).await?;
        let result = fence.around(work(level.transaction)).await;
        level.end(result).await
    }

    async fn bind_transaction<T, E: From<Error<M::Error>>>(
        &self,
        isolation: Option<Isolation>,
        location: recorder::Location,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let mut lease = self.lease(location).await?;
        let level = lease.open(isolation, location).await?;
        let result = self.bind(level.transaction, work).await;
        level.end(result).await
    }
}
