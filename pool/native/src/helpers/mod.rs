//! Ways to use a connection that cannot leak it.

mod binding;
mod retry;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
mod rows;
mod transaction;

use std::panic::Location;

#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub use self::rows::Rows;
#[cfg(feature = "postgres")]
pub(crate) use self::{binding::Lease, retry::Attempts};
pub use self::{
    retry::Idempotent,
    transaction::{Control, Isolation, Transaction, Transactional},
};
use crate::{Error, Manager, Pool};

impl<M: Manager> Pool<M> {
    /// Lends a connection to `work`, and takes it back however `work` ends, cancellation included.
    ///
    /// Inside a [`task_transaction`](Self::task_transaction) it is that transaction's connection.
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
