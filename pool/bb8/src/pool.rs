//! The pool's handle.

use std::{
    borrow::Cow,
    fmt,
    future::poll_fn,
    panic::Location,
    pin::pin,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use bb8::{AddError, ManageConnection, QueueStrategy, RunError, State};
use poolscope_instrument::{drop_in, recorder::Recorder};

use crate::{PooledConnection, connection::Claim, connects, getting::Getting, observer::Observer};

/// A [`bb8::Pool`] whose checkouts are recorded.
///
/// `.into()` gives the real pool, for a crate that takes one. Its checkouts show as untracked.
pub struct Pool<M: ManageConnection> {
    inner: bb8::Pool<M>,
    /// Dropped after `inner`, to see who else has the pool.
    observer: Option<Arc<Observer<M>>>,
}

impl<M: ManageConnection> Pool<M> {
    pub(crate) fn new(inner: bb8::Pool<M>, mut observer: Option<Observer<M>>) -> Self {
        if let Some(observer) = &mut observer {
            observer.built(&inner);
        }
        Self { observer: observer.map(Arc::new), inner }
    }

    /// Checks a connection out, as [`bb8::Pool::get`] does. Cancelling it loses nothing.
    #[track_caller]
    pub fn get(
        &self,
    ) -> impl Future<Output = Result<PooledConnection<'_, M>, RunError<M::Error>>> + Send {
        self.record(Location::caller(), || self.inner.get(), Cow::Borrowed)
    }

    /// Checks a connection out, as [`bb8::Pool::get_owned`] does. Cancelling it loses nothing.
    #[track_caller]
    pub fn get_owned(
        &self,
    ) -> impl Future<Output = Result<PooledConnection<'static, M>, RunError<M::Error>>> + Send {
        self.record(Location::caller(), || self.inner.get_owned(), |it| Cow::Owned(Arc::clone(it)))
    }

    /// `get` is a closure, as an `async fn` would hold a future that it is given twice.
    async fn record<'a, 'c, F>(
        &'a self,
        location: &'static Location<'static>,
        get: impl FnOnce() -> F,
        share: impl FnOnce(&'a Arc<Observer<M>>) -> Cow<'c, Arc<Observer<M>>>,
    ) -> Result<PooledConnection<'c, M>, RunError<M::Error>>
    where
        F: Future<Output = Result<bb8::PooledConnection<'c, M>, RunError<M::Error>>>,
    {
        let Some(observer) = &self.observer else {
            return Ok(PooledConnection { checkout: None, inner: get().await?, claim: None });
        };
        // Declared first, so that it outlives a connection that a cancelled `get` gives back.
        let mut getting = Getting::new(&self.inner, observer, location);
        let mut get = pin!(get());
        let inner = poll_fn(|context| getting.poll(get.as_mut(), context)).await?;
        let (checkout, claim) = (getting.checkout.take(), Some(Claim(share(observer))));
        Ok(PooledConnection { checkout, inner, claim })
    }

    /// See [`bb8::Pool::dedicated_connection`]. It is not the pool's, so it is not recorded.
    ///
    /// Cancelling it cancels the manager's `connect`.
    pub async fn dedicated_connection(&self) -> Result<M::Connection, M::Error> {
        connects::dedicated(self.inner.dedicated_connection()).await
    }

    /// See [`bb8::Pool::add`].
    pub fn add(&self, conn: M::Connection) -> Result<(), AddError<M::Connection>> {
        self.inner.add(conn)?;
        if let Some(observer) = &self.observer {
            observer.recorder.connected(None);
        }
        Ok(())
    }

    /// See [`bb8::Pool::state`].
    pub fn state(&self) -> State {
        self.inner.state()
    }

    /// See [`bb8::Pool::config`].
    pub fn config(&self) -> Config {
        let config = self.inner.config();
        Config {
            max_size: config.max_size,
            min_idle: config.min_idle,
            test_on_check_out: config.test_on_check_out,
            max_lifetime: config.max_lifetime,
            idle_timeout: config.idle_timeout,
            connection_timeout: config.connection_timeout,
            retry_connection: config.retry_connection,
            reaper_rate: config.reaper_rate,
            queue_strategy: config.queue_strategy,
        }
    }

    poolscope_instrument::pool_additions! {
        /// With recording off it goes by upstream's count, which includes the long-lived.
    }

    fn recorder(&self) -> Option<&Recorder> {
        Some(&self.observer.as_ref()?.recorder)
    }

    #[track_caller]
    fn assert_none_out(&self) {
        let state = self.state();
        drop_in::assert_none_out((state.connections - state.idle_connections) as usize);
    }
}

impl<M: ManageConnection> From<Pool<M>> for bb8::Pool<M> {
    fn from(pool: Pool<M>) -> Self {
        if let Some(observer) = &pool.observer {
            observer.handed_over.store(true, Relaxed);
            observer.recorder.handed_over();
        }
        pool.inner
    }
}

impl<M: ManageConnection> Clone for Pool<M> {
    fn clone(&self) -> Self {
        Self { observer: self.observer.clone(), inner: self.inner.clone() }
    }
}

impl<M: ManageConnection> fmt::Debug for Pool<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

/// The settings of a built pool. It mirrors a type that bb8 returns but does not export.
#[derive(Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each field is the builder's setting of that name")]
pub struct Config {
    pub max_size: u32,
    pub min_idle: Option<u32>,
    pub test_on_check_out: bool,
    pub max_lifetime: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    pub connection_timeout: Duration,
    pub retry_connection: bool,
    pub reaper_rate: Duration,
    pub queue_strategy: QueueStrategy,
}
