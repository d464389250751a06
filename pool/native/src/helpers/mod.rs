//! Ways to use a connection that cannot leak it.

mod binding;
mod control;
mod level;
mod retry;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
mod rows;
mod transaction;

use std::panic::Location;

#[cfg(feature = "postgres")]
pub(crate) use self::binding::Lease;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub(crate) use self::retry::{Attempts, Repeat};
#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub use self::rows::Rows;
pub use self::{
    control::{Control, Isolation, Transactional},
    retry::Idempotent,
    transaction::Transaction,
};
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
