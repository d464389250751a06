//! Lending a connection to a closure. Its transaction commits on `Ok`, and rolls back otherwise.

use std::panic::Location;

use poolscope_instrument::recorder;

use super::{Isolation, Transaction, Transactional, binding::Lease, level::Level};
use crate::{Error, Manager, Pool};

impl<M: Manager> Pool<M> {
    /// Lends a connection to `work`, and takes it back however `work` ends, cancellation included.
    ///
    /// Inside a [`task_transaction`](Self::task_transaction) it is that transaction's connection.
    ///
    /// ```
    /// # use poolscope::sqlite::Error;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// pool.with_connection(async |connection| {
    ///     connection.execute_batch("CREATE TABLE orders (item TEXT)").await?;
    ///     Ok::<_, Error>(())
    /// })
    /// .await?;
    /// pool.assert_no_checkouts();
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn with_connection<T, E>(
        &self,
        work: impl AsyncFnOnce(&mut M::Connection) -> Result<T, E>,
    ) -> impl Future<Output = Result<T, E>>
    where
        E: From<Error<M::Error>>,
    {
        let location = Location::caller();
        async move {
            let mut lease = self.lease(location).await?;
            let fence = lease.fence();
            fence.around(work(lease.parts(location).1)).await
        }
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
    /// see [`Ending`](crate::Ending).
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
    /// A closure that was lent the connection must use its argument: a call through the pool from
    /// there fails with [`Error::ConnectionInUse`]. Before Tokio 1.41, a task of a `LocalSet` that
    /// is run from inside `work` joins the transaction.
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
