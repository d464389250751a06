//! Binding a transaction to a task, so that calls through the pool find it.

use std::{
    any::Any,
    mem,
    num::NonZeroU64,
    ops::{Deref, DerefMut},
    sync::Arc,
};

use poolscope_instrument::{host::task_id, recorder::Location};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::Transaction;
use crate::{Error, Get, Manager, Pool, engine::WaitLimit};

tokio::task_local! {
    /// Innermost last.
    static BINDINGS: Vec<Binding>;
}

#[derive(Clone)]
struct Binding {
    /// The address of the pool's engine, which outlives the binding.
    pool: usize,
    /// A local task can be polled from within another's scope, and must not join.
    task: Option<NonZeroU64>,
    /// A `Mutex<Transaction<M>>`, which siblings under `join!` take in turn.
    /// `None` inside a closure that has its turn, where waiting for it would never end.
    transaction: Option<Arc<dyn Any + Send + Sync>>,
}

impl Binding {
    fn current(pool: usize) -> Option<Self> {
        let is_ours = |binding: &&Self| binding.pool == pool && binding.task == task_id();
        BINDINGS.try_with(|bindings| bindings.iter().rfind(is_ours).cloned()).ok()?
    }

    async fn around<F: Future>(self, work: F) -> F::Output {
        let mut bindings = BINDINGS.try_with(Vec::clone).unwrap_or_default();
        bindings.push(self);
        BINDINGS.scope(bindings, work).await
    }
}

/// The connection that a helper works on.
pub(crate) enum Lease<M: Manager> {
    Own(Transaction<M>),
    /// A turn on the task's transaction, in the pool with this address.
    Joined(OwnedMutexGuard<Transaction<M>>, usize),
}

/// Keeps a closure that has the task's transaction from asking the pool for it again.
pub(crate) struct Fence(Option<usize>);

impl Fence {
    pub(crate) async fn around<F: Future>(self, work: F) -> F::Output {
        match self.0 {
            // Boxed, so that the usual case does not carry two copies of `work`.
            Some(pool) => {
                Box::pin(Binding { pool, task: task_id(), transaction: None }.around(work)).await
            }
            None => work.await,
        }
    }
}

impl<M: Manager> Lease<M> {
    pub(crate) fn is_joined(&self) -> bool {
        matches!(self, Self::Joined(..))
    }

    pub(crate) fn fence(&self) -> Fence {
        match self {
            Self::Own(_) => Fence(None),
            Self::Joined(_, pool) => Fence(Some(*pool)),
        }
    }
}

impl<M: Manager> Deref for Lease<M> {
    type Target = Transaction<M>;

    fn deref(&self) -> &Transaction<M> {
        match self {
            Self::Own(own) => own,
            Self::Joined(joined, _) => joined,
        }
    }
}

impl<M: Manager> DerefMut for Lease<M> {
    fn deref_mut(&mut self) -> &mut Transaction<M> {
        match self {
            Self::Own(own) => own,
            Self::Joined(joined, _) => joined,
        }
    }
}

impl<M: Manager> Pool<M> {
    fn address(&self) -> usize {
        Arc::as_ptr(&self.engine).addr()
    }

    /// A turn on the task's transaction if there is one, else a checkout blamed on `location`.
    pub(crate) async fn lease(&self, location: Location) -> Result<Lease<M>, Error<M::Error>> {
        let Some(binding) = Binding::current(self.address()) else {
            let pooled = Get::new(&self.engine, location, WaitLimit::Default).await?;
            return Ok(Lease::Own(Transaction::new(pooled)));
        };
        let shared = binding.transaction.and_then(|it| it.downcast::<Mutex<Transaction<M>>>().ok());
        let turn = shared.ok_or(Error::ConnectionInUse)?.lock_owned().await;
        if turn.is_vacant() {
            return Err(Error::ConnectionInUse);
        }
        turn.check_whole()?;
        Ok(Lease::Joined(turn, binding.pool))
    }

    /// Runs `work` with `transaction` bound to this task.
    pub(super) async fn bind<F: Future>(&self, home: &mut Transaction<M>, work: F) -> F::Output {
        let shared = Arc::new(Mutex::new(mem::replace(home, Transaction::vacant())));
        let away = Away { home, shared };
        let transaction = Some(away.shared.clone() as _);
        Binding { pool: self.address(), task: task_id(), transaction }.around(work).await
    }
}

/// Moves a bound transaction back when its scope ends.
struct Away<'a, M: Manager> {
    home: &'a mut Transaction<M>,
    shared: Arc<Mutex<Transaction<M>>>,
}

impl<M: Manager> Drop for Away<'_, M> {
    fn drop(&mut self) {
        // It is locked only if an unfinished call was moved out of the scope. That call then
        // keeps the connection, and the transaction is rolled back when it lets go.
        if let Ok(mut shared) = self.shared.try_lock() {
            mem::swap(self.home, &mut shared);
        }
    }
}
