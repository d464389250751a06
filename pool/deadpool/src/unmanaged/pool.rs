//! The pool's handle.

use std::{fmt, future::poll_fn, panic::Location, pin::pin, sync::Arc, time::Duration};

use deadpool::{
    Status,
    unmanaged::{self as upstream, PoolConfig, PoolError},
};
use poolscope_instrument::{
    drop_in::Labels,
    model::CloseReason,
    recorder::{AcquireMode, Attempt, Recorder},
};

use super::Object;
use crate::observer::{self, Observer};

/// A [`deadpool::unmanaged::Pool`] whose checkouts are recorded.
///
/// `.into()` gives the real pool, for a crate that takes one. Its checkouts show as untracked for as
/// long as a clone of this handle lives.
pub struct Pool<T> {
    /// Shared, as deadpool has no weak handle to this kind of pool.
    inner: Arc<upstream::Pool<T>>,
    observer: Option<Arc<Observer>>,
}

impl<T> Pool<T> {
    /// See [`deadpool::unmanaged::Pool::new`].
    #[must_use]
    #[track_caller]
    pub fn new(max_size: usize) -> Self {
        Self::recorded(upstream::Pool::new(max_size))
    }

    /// See [`deadpool::unmanaged::Pool::from_config`].
    #[must_use]
    #[track_caller]
    pub fn from_config(config: &PoolConfig) -> Self {
        Self::recorded(upstream::Pool::from_config(config))
    }

    #[track_caller]
    fn recorded(inner: upstream::Pool<T>) -> Self {
        let inner = Arc::new(inner);
        if !observer::recording() {
            return Self { inner, observer: None };
        }
        let Status { max_size, size, .. } = inner.status();
        let mut spec = Labels::default().spec::<T>("deadpool", 0, max_size);
        // Where an object was added says nothing of where it was opened.
        spec.runtime_bound = false;
        let observer = Observer::new(spec, Location::caller());
        (0..size).for_each(|_| observer.opened(None));
        Self { inner, observer: Some(observer) }
    }

    /// See [`deadpool::unmanaged::Pool::get`]. Cancelling it loses nothing.
    #[track_caller]
    pub fn get(&self) -> impl Future<Output = Result<Object<T>, PoolError>> {
        self.record(self.inner.get())
    }

    /// See [`deadpool::unmanaged::Pool::timeout_get`]. Cancelling it loses nothing.
    #[track_caller]
    pub fn timeout_get(
        &self,
        duration: Option<Duration>,
    ) -> impl Future<Output = Result<Object<T>, PoolError>> {
        self.record(self.inner.timeout_get(duration))
    }

    #[track_caller]
    fn record(
        &self,
        get: impl Future<Output = Result<upstream::Object<T>, PoolError>>,
    ) -> impl Future<Output = Result<Object<T>, PoolError>> {
        let location = Location::caller();
        async move {
            let Some(observer) = &self.observer else {
                return Ok(Object { inner: Some(get.await?), checkout: None });
            };
            let (recorder, mut get, mut attempt) = (&observer.recorder, pin!(get), None);
            let result = poll_fn(|context| {
                let caller = || recorder.caller(location, AcquireMode::Polling(context.waker()));
                let attempt = attempt.get_or_insert_with(|| Attempt::new(caller()));
                let polled = get.as_mut().poll(context);
                if polled.is_pending() {
                    attempt.wait(recorder);
                }
                polled
            })
            .await;
            let mut attempt = attempt.expect("set by the first poll");
            match result {
                Ok(inner) => {
                    let checkout = attempt.granted(recorder);
                    Ok(Object { inner: Some(inner), checkout: Some(checkout) })
                }
                Err(PoolError::Timeout) => {
                    attempt.timed_out_as_last_seen(recorder);
                    Err(PoolError::Timeout)
                }
                Err(error) => {
                    attempt.failed();
                    Err(error)
                }
            }
        }
    }

    /// See [`deadpool::unmanaged::Pool::try_get`].
    #[track_caller]
    pub fn try_get(&self) -> Result<Object<T>, PoolError> {
        let inner = Some(self.inner.try_get()?);
        let Some(observer) = &self.observer else { return Ok(Object { inner, checkout: None }) };
        let caller = observer.recorder.caller(Location::caller(), AcquireMode::Trying);
        Ok(Object { inner, checkout: Some(observer.recorder.grant(&caller)) })
    }

    /// See [`deadpool::unmanaged::Pool::add`]. Cancelling it drops `object`.
    pub async fn add(&self, object: T) -> Result<(), (T, PoolError)> {
        self.inner.add(object).await.map(|()| self.added())
    }

    /// See [`deadpool::unmanaged::Pool::try_add`].
    pub fn try_add(&self, object: T) -> Result<(), (T, PoolError)> {
        self.inner.try_add(object).map(|()| self.added())
    }

    fn added(&self) {
        if let Some(observer) = &self.observer {
            observer.opened(None);
            // Another thread may have removed it again before it was recorded.
            observer.record_closes(|_| self.status().size, CloseReason::Detached);
        }
    }

    /// See [`deadpool::unmanaged::Pool::remove`]. Cancelling it loses nothing.
    #[track_caller]
    pub fn remove(&self) -> impl Future<Output = Result<T, PoolError>> {
        let get = self.get();
        async { get.await.map(Object::take) }
    }

    /// See [`deadpool::unmanaged::Pool::try_remove`].
    #[track_caller]
    pub fn try_remove(&self) -> Result<T, PoolError> {
        self.try_get().map(Object::take)
    }

    /// See [`deadpool::unmanaged::Pool::timeout_remove`]. Cancelling it loses nothing.
    #[track_caller]
    pub fn timeout_remove(
        &self,
        timeout: Option<Duration>,
    ) -> impl Future<Output = Result<T, PoolError>> {
        let get = self.timeout_get(timeout);
        async { get.await.map(Object::take) }
    }

    /// See [`deadpool::unmanaged::Pool::close`].
    pub fn close(&self) {
        self.inner.close();
        if let Some(observer) = &self.observer {
            observer.note_shrinking();
            observer.record_closes(|_| self.status().size, CloseReason::Cleared);
        }
    }

    /// See [`deadpool::unmanaged::Pool::is_closed`].
    pub fn is_closed(&self) -> bool {
        self.inner.is_closed()
    }

    /// See [`deadpool::unmanaged::Pool::status`].
    #[must_use]
    pub fn status(&self) -> Status {
        self.inner.status()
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

impl<T: Send + 'static> From<Pool<T>> for upstream::Pool<T> {
    fn from(pool: Pool<T>) -> Self {
        if let Some(observer) = &pool.observer {
            let weak = Arc::downgrade(&pool.inner);
            observer.hand_over(move || weak.upgrade().map(|pool| pool.status()));
        }
        Arc::unwrap_or_clone(pool.inner)
    }
}

impl<T, I: IntoIterator<Item = T, IntoIter: ExactSizeIterator>> From<I> for Pool<T> {
    #[track_caller]
    fn from(objects: I) -> Self {
        Self::recorded(upstream::Pool::from(objects))
    }
}

impl<T> Default for Pool<T> {
    #[track_caller]
    fn default() -> Self {
        Self::recorded(upstream::Pool::default())
    }
}

impl<T> Clone for Pool<T> {
    fn clone(&self) -> Self {
        Self { inner: self.inner.clone(), observer: self.observer.clone() }
    }
}

impl<T: fmt::Debug> fmt::Debug for Pool<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
