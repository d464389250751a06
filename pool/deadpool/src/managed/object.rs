//! The guard of a checkout.

use std::fmt;

use deadpool::managed::{self as upstream, Manager, Metrics, ObjectId};
use poolscope_instrument::{
    model::CloseReason,
    recorder::{Checkout, DirtyReason},
};

use super::{Pool, pool::Checks};
use crate::observer::{Observer, PRESENT, guard};

/// An object that goes back to its pool when dropped, as [`deadpool::managed::Object`] does.
#[must_use]
pub struct Object<M: Manager> {
    pub(super) inner: Option<upstream::Object<M>>,
    pub(super) checkout: Option<Checkout>,
    pub(super) checks: Checks<M>,
}

guard!(impl<M: Manager> for M::Type);

impl<M: Manager> Object<M> {
    /// See [`deadpool::managed::Object::take`].
    #[must_use]
    pub fn take(mut this: Self) -> M::Type {
        let inner = this.inner.take().expect(PRESENT);
        let observer = this.checkout.take().and_then(|checkout| Observer::of(&checkout));
        match observer {
            Some(observer) => {
                leave(&observer, inner, upstream::Object::take, CloseReason::Detached)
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
        let observer = this.checkout.as_ref().and_then(Observer::of);
        Some(Pool::from_parts(upstream::Object::pool(this.upstream())?, observer, this.checks))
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
}

impl<M: Manager> Drop for Object<M> {
    fn drop(&mut self) {
        let (Some(checkout), Some(inner)) = (self.checkout.take(), &mut self.inner) else { return };
        if let Some(in_transaction) = self.checks.in_transaction
            && !std::thread::panicking()
            && in_transaction(inner)
        {
            let action = "deadpool reuses it unless the manager's `recycle` refuses it";
            checkout.dirty(DirtyReason::OpenTransaction, action);
        }
        if let Some(observer) = Observer::end(checkout) {
            leave(&observer, self.inner.take().expect(PRESENT), drop, CloseReason::Surplus);
        }
    }
}

/// Runs `end`, which may take `object` out of its pool, and records that.
fn leave<M: Manager, T>(
    observer: &Observer,
    object: upstream::Object<M>,
    end: impl FnOnce(upstream::Object<M>) -> T,
    reason: CloseReason,
) -> T {
    let pool = upstream::Object::pool(&object);
    let result = end(object);
    let size =
        |open: usize| pool.as_ref().map_or(open.saturating_sub(1), |pool| pool.status().size);
    observer.record_closes(size, reason);
    result
}

impl<M: Manager<Type: fmt::Debug> + fmt::Debug> fmt::Debug for Object<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.upstream().fmt(f)
    }
}
