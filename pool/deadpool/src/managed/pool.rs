//! The pool's handles.

use std::{
    fmt,
    future::poll_fn,
    marker::PhantomData,
    panic::Location,
    pin::pin,
    sync::{Arc, Weak, atomic::Ordering::Relaxed},
};

use deadpool::{
    Status,
    managed::{self as upstream, Manager, Metrics, PoolError, RetainResult, Timeouts},
};
use poolscope_instrument::{model::CloseReason, recorder::Recorder};
use tokio::runtime::Handle;

use super::{Object, PoolBuilder, casts, getting::Getting};
use crate::observer::{self, Observer};

/// A [`deadpool::managed::Pool`] whose checkouts are recorded.
///
/// `.into()` gives the real pool, for a crate that takes one. Its checkouts show as untracked.
pub struct Pool<M: Manager, W: From<Object<M>> = Object<M>> {
    inner: upstream::Pool<M>,
    observer: Option<Arc<Observer>>,
    checks: Checks<M>,
    wrapper: PhantomData<fn() -> W>,
}

/// The ways to look into a manager's own types. An [`Observer`] that held them would need
/// `M: 'static`.
pub(super) struct Checks<M: Manager> {
    pub(super) describe: fn(&M::Error) -> String,
    pub(super) in_transaction: Option<fn(&mut M::Type) -> bool>,
}

impl<M: Manager> Checks<M> {
    pub(super) fn new() -> Self {
        Self { describe: casts::describe, in_transaction: None }
    }
}

impl<M: Manager> Copy for Checks<M> {}

impl<M: Manager> Clone for Checks<M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M: Manager, W: From<Object<M>>> Pool<M, W> {
    /// A builder with deadpool's defaults.
    pub fn builder(manager: M) -> PoolBuilder<M, W> {
        PoolBuilder::new(manager)
    }

    pub(super) fn from_parts(
        inner: upstream::Pool<M>,
        observer: Option<Arc<Observer>>,
        checks: Checks<M>,
    ) -> Self {
        Self { inner, observer, checks, wrapper: PhantomData }
    }

    /// Checks an object out, as [`deadpool::managed::Pool::get`] does.
    ///
    /// Cancelling it drops an object that was being created or recycled, and frees its slot.
    #[track_caller]
    pub fn get(&self) -> impl Future<Output = Result<W, PoolError<M::Error>>> + Send {
        self.get_within(None)
    }

    /// Like [`get`](Self::get), with other timeouts than the pool's.
    #[track_caller]
    pub fn timeout_get(
        &self,
        timeouts: &Timeouts,
    ) -> impl Future<Output = Result<W, PoolError<M::Error>>> + Send {
        self.get_within(Some(timeouts))
    }

    #[track_caller]
    fn get_within(
        &self,
        timeouts: Option<&Timeouts>,
    ) -> impl Future<Output = Result<W, PoolError<M::Error>>> + Send {
        let location = Location::caller();
        async move {
            let timeouts = timeouts.copied().unwrap_or_else(|| self.inner.timeouts());
            let checks = self.checks;
            let Some(observer) = &self.observer else {
                let inner = Some(self.inner.timeout_get(&timeouts).await?);
                return Ok(W::from(Object { inner, checkout: None, checks }));
            };
            // Declared first, so that it sees what a cancelled `get` has closed.
            let mut getting = Getting::new(&self.inner, observer, checks.describe, location);
            let mut get = pin!(self.inner.timeout_get(&timeouts));
            let inner = Some(poll_fn(|context| getting.poll(get.as_mut(), context)).await?);
            Ok(W::from(Object { inner, checkout: getting.checkout.take(), checks }))
        }
    }

    /// See [`deadpool::managed::Pool::resize`].
    pub fn resize(&self, max_size: usize) {
        self.change_size(|pool| pool.resize(max_size), CloseReason::Surplus);
    }

    /// See [`deadpool::managed::Pool::close`].
    pub fn close(&self) {
        self.change_size(upstream::Pool::close, CloseReason::Cleared);
    }

    fn change_size(&self, change: impl FnOnce(&upstream::Pool<M>), reason: CloseReason) {
        let Some(observer) = &self.observer else { return change(&self.inner) };
        observer.note_shrinking();
        change(&self.inner);
        let size = |_| {
            let Status { max_size, size, .. } = self.status();
            observer.sizes.max.store(max_size, Relaxed);
            observer.recorder.set_limits(Some(max_size), 0, None);
            size
        };
        observer.record_closes(size, reason);
    }

    /// See [`deadpool::managed::Pool::retain`].
    pub fn retain(
        &self,
        predicate: impl FnMut(&M::Type, Metrics) -> bool,
    ) -> RetainResult<M::Type> {
        let result = self.inner.retain(predicate);
        if let Some(observer) = &self.observer {
            observer.record_closes(|_| self.status().size, CloseReason::Evicted);
        }
        result
    }

    /// See [`deadpool::managed::Pool::timeouts`].
    pub fn timeouts(&self) -> Timeouts {
        self.inner.timeouts()
    }

    /// See [`deadpool::managed::Pool::is_closed`].
    pub fn is_closed(&self) -> bool {
        self.inner.is_closed()
    }

    /// See [`deadpool::managed::Pool::status`].
    #[must_use]
    pub fn status(&self) -> Status {
        self.inner.status()
    }

    /// See [`deadpool::managed::Pool::manager`].
    #[must_use]
    pub fn manager(&self) -> &M {
        self.inner.manager()
    }

    /// See [`deadpool::managed::Pool::weak`].
    pub fn weak(&self) -> WeakPool<M> {
        let observer = self.observer.as_ref().map_or_else(Weak::new, Arc::downgrade);
        WeakPool { inner: self.inner.weak(), observer, checks: self.checks, wrapper: PhantomData }
    }

    poolscope_instrument::pool_additions! {
        /// With recording off it goes by upstream's count, which includes the long-lived.
    }

    fn recorder(&self) -> Option<&Recorder> {
        Some(&self.observer.as_ref()?.recorder)
    }

    #[track_caller]
    fn assert_none_out(&self) {
        observer::assert_none_out(self.status());
    }
}

impl<M, W, V> From<Pool<M, W>> for upstream::Pool<M, V>
where
    M: Manager + 'static,
    W: From<Object<M>>,
    V: From<upstream::Object<M>>,
{
    fn from(pool: Pool<M, W>) -> Self {
        if let Some(observer) = &pool.observer {
            let (weak, runtime) = (pool.inner.weak(), Handle::try_current().ok());
            observer.hand_over(move || {
                // This may become the last handle, and an object's destructor may spawn.
                let _entered = runtime.as_ref().map(Handle::enter);
                weak.upgrade().map(|pool| pool.status())
            });
        }
        casts::rewrap(pool.inner)
    }
}

impl<M: Manager, W: From<Object<M>>> Clone for Pool<M, W> {
    fn clone(&self) -> Self {
        Self::from_parts(self.inner.clone(), self.observer.clone(), self.checks)
    }
}

impl<M: Manager<Type: fmt::Debug> + fmt::Debug, W: From<Object<M>>> fmt::Debug for Pool<M, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

/// A handle that does not keep its [`Pool`] alive, as [`deadpool::managed::WeakPool`] is.
pub struct WeakPool<M: Manager, W: From<Object<M>> = Object<M>> {
    inner: upstream::WeakPool<M>,
    observer: Weak<Observer>,
    checks: Checks<M>,
    wrapper: PhantomData<fn() -> W>,
}

impl<M: Manager, W: From<Object<M>>> WeakPool<M, W> {
    /// The pool, unless it has been dropped.
    pub fn upgrade(&self) -> Option<Pool<M, W>> {
        // The real pool's hooks keep the observer alive.
        Some(Pool::from_parts(self.inner.upgrade()?, self.observer.upgrade(), self.checks))
    }
}

impl<M: Manager, W: From<Object<M>>> fmt::Debug for WeakPool<M, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakPool").finish_non_exhaustive()
    }
}
