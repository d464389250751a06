//! The guard of a checkout.

use std::{fmt, sync::atomic::Ordering::Relaxed};

use deadpool::managed::{self as upstream, Manager, Metrics, ObjectId};
use poolscope_instrument::{ledger::Dirt, model::CloseReason};

use super::{Pool, pool::Checks};
use crate::scope::{Lease, PRESENT, Scope, guard};

/// An object that goes back to its pool when dropped, as [`deadpool::managed::Object`] does.
#[must_use]
pub struct Object<M: Manager> {
    pub(super) inner: Option<upstream::Object<M>>,
    pub(super) lease: Option<Lease>,
    pub(super) checks: Checks<M>,
}

guard!(impl<M: Manager> for M::Type);

impl<M: Manager> Object<M> {
    /// See [`deadpool::managed::Object::take`].
    #[must_use]
    pub fn take(mut this: Self) -> M::Type {
        let inner = this.inner.take().expect(PRESENT);
        match this.lease.take() {
            Some(lease) => {
                leave(&lease.end(), inner, upstream::Object::take, CloseReason::Detached)
            }
            None => upstream::Object::take(inner),
        }
    }

    /// See [`deadpool::managed::Object::id`].
    pub fn id(this: &Self) -> ObjectId {
        upstream::Object::id(this.upstream())
    }

    /// See [`deadpool::managed::Object::metrics`].
    pub fn metrics(this: &Self) -> &Metrics {
        upstream::Object::metrics(this.upstream())
    }

    /// See [`deadpool::managed::Object::pool`].
    pub fn pool(this: &Self) -> Option<Pool<M>> {
        let scope = this.lease.as_ref().map(|lease| lease.scope.clone());
        Some(Pool::from_parts(upstream::Object::pool(this.upstream())?, scope, this.checks))
    }

    /// The real guard, for a trait that only it implements. Counts as a use.
    #[doc(hidden)]
    #[track_caller]
    pub fn as_upstream(this: &Self) -> &upstream::Object<M> {
        let _used: &M::Type = this;
        this.upstream()
    }

    /// Like [`as_upstream`](Self::as_upstream).
    #[doc(hidden)]
    #[track_caller]
    pub fn as_upstream_mut(this: &mut Self) -> &mut upstream::Object<M> {
        let _used: &M::Type = this;
        this.inner.as_mut().expect(PRESENT)
    }

    fn upstream(&self) -> &upstream::Object<M> {
        self.inner.as_ref().expect(PRESENT)
    }

    fn give_back(&mut self) {
        let (Some(lease), Some(inner)) = (self.lease.take(), &mut self.inner) else { return };
        let check = self.checks.in_transaction;
        if let Some(in_transaction) = check
            && !std::thread::panicking()
            && in_transaction(inner)
        {
            let action = "deadpool reuses it unless the manager's `recycle` refuses it";
            lease.checkout.dirty(Dirt::OpenTransaction, action);
        }
        let scope = lease.end();
        if scope.shrunk.load(Relaxed) {
            leave(&scope, self.inner.take().expect(PRESENT), drop, CloseReason::Surplus);
        }
    }
}

/// Runs `end`, which may take `object` out of its pool, and books that.
fn leave<M: Manager, T>(
    scope: &Scope,
    object: upstream::Object<M>,
    end: impl FnOnce(upstream::Object<M>) -> T,
    reason: CloseReason,
) -> T {
    let pool = upstream::Object::pool(&object);
    let result = end(object);
    let size =
        |open: usize| pool.as_ref().map_or(open.saturating_sub(1), |pool| pool.status().size);
    scope.book_closes(size, reason);
    result
}

impl<M: Manager> Drop for Object<M> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(_recorded) = &self.lease {
            self.give_back();
        }
    }
}

impl<M: Manager<Type: fmt::Debug> + fmt::Debug> fmt::Debug for Object<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.upstream().fmt(f)
    }
}
