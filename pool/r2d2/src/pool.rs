//! The pool's handle.

use std::{
    fmt,
    panic::Location,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use poolscope_instrument::{
    drop_in,
    recorder::{AcquireMode, Ask, Caller, Recorder},
};
use r2d2::{Error, ManageConnection, PooledConnection, State};

use crate::{
    Builder,
    getting::{Getting, Taken},
    handlers::Call,
    hold::Tag,
    observer::Observer,
};

/// An [`r2d2::Pool`] whose checkouts are recorded.
///
/// `.into()` gives the real pool, for a crate that takes one. Its checkouts show as untracked.
pub struct Pool<M: ManageConnection> {
    pub(crate) inner: r2d2::Pool<M>,
    pub(crate) observer: Option<Arc<Observer>>,
}

/// Methods that only ask the real pool.
macro_rules! getters {
    ($($name:ident: $value:ty,)*) => {$(
        #[doc = concat!("See [`r2d2::Pool::", stringify!($name), "`].")]
        pub fn $name(&self) -> $value {
            self.inner.$name()
        }
    )*};
}

impl<M: ManageConnection> Pool<M> {
    /// See [`r2d2::Pool::new`].
    #[track_caller]
    pub fn new(manager: M) -> Result<Self, Error> {
        Self::builder().build(manager)
    }

    /// A builder with r2d2's defaults.
    pub fn builder() -> Builder<M> {
        Builder::new()
    }

    /// Checks a connection out, as [`r2d2::Pool::get`] does.
    #[track_caller]
    pub fn get(&self) -> Result<PooledConnection<M>, Error> {
        match &self.observer {
            Some(observer) => self.record(observer, Some(self.inner.connection_timeout())),
            None => self.inner.get(),
        }
    }

    /// Like [`get`](Self::get), with another timeout than the pool's.
    #[track_caller]
    pub fn get_timeout(&self, timeout: Duration) -> Result<PooledConnection<M>, Error> {
        match &self.observer {
            Some(observer) => self.record(observer, Some(timeout)),
            None => self.inner.get_timeout(timeout),
        }
    }

    /// Checks a connection out if one is idle, as [`r2d2::Pool::try_get`] does.
    #[track_caller]
    pub fn try_get(&self) -> Option<PooledConnection<M>> {
        match &self.observer {
            Some(_) if self.none_idle() => None,
            // r2d2 does not tell which connection a `try_get` took, but does for a `get`.
            Some(observer) if observer.has_several_untagged() => self.record(observer, None).ok(),
            Some(observer) => self.record_try(observer),
            None => self.inner.try_get(),
        }
    }

    fn none_idle(&self) -> bool {
        self.inner.state().idle_connections == 0
    }

    /// Without a `timeout`, only tries.
    #[track_caller]
    fn record(
        &self,
        observer: &Arc<Observer>,
        timeout: Option<Duration>,
    ) -> Result<PooledConnection<M>, Error> {
        let (mode, timeout, trying) = match timeout {
            Some(timeout) => (AcquireMode::Blocking, timeout, false),
            None => (AcquireMode::Trying, Duration::ZERO, true),
        };
        let caller = observer.recorder.caller(Location::caller(), mode);
        let mut getting = Getting::new(observer);
        getting.enter(&caller, || self.none_idle());
        let call = Call::begin(observer, getting.call_id, trying);
        let mut result = self.inner.get_timeout(timeout);
        let taken = call.end();
        match &mut result {
            Ok(connection) => grant(observer, &mut getting, &caller, taken, connection),
            Err(_) if trying => getting.refused(Ask::failed),
            Err(_) => getting.refused(|ask| {
                // Brings the counts up to date for the diagnosis.
                observer.recorder.counts();
                ask.timed_out();
            }),
        }
        result
    }

    /// The real `try_get`, whose connection is known by its tag, or by being the one without.
    #[track_caller]
    fn record_try(&self, observer: &Arc<Observer>) -> Option<PooledConnection<M>> {
        let caller = observer.recorder.caller(Location::caller(), AcquireMode::Trying);
        let mut getting = Getting::new(observer);
        getting.enter(&caller, || self.none_idle());
        let call = Call::begin(observer, getting.call_id, true);
        let mut connection = self.inner.try_get();
        drop(call);
        let id = connection.as_ref().and_then(|connection| {
            let tag = PooledConnection::extensions(connection).get::<Tag>();
            tag.map(|tag| tag.id).or_else(|| observer.only_untagged())
        });
        match connection.as_mut().zip(id) {
            Some((connection, id)) => {
                grant(observer, &mut getting, &caller, Taken::new(id, Duration::ZERO), connection);
            }
            None => getting.refused(Ask::failed),
        }
        connection
    }

    getters! {
        state: State,
        max_size: u32,
        min_idle: Option<u32>,
        test_on_check_out: bool,
        max_lifetime: Option<Duration>,
        idle_timeout: Option<Duration>,
        connection_timeout: Duration,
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

fn grant<M: ManageConnection>(
    observer: &Arc<Observer>,
    getting: &mut Getting<'_>,
    caller: &Caller,
    taken: Taken,
    connection: &mut PooledConnection<M>,
) {
    if getting.granted(caller, taken) {
        let tag = Tag { observer: Arc::downgrade(observer), id: taken.id };
        PooledConnection::extensions_mut(connection).insert(tag);
    }
}

impl<M: ManageConnection> From<Pool<M>> for r2d2::Pool<M> {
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
        Self { inner: self.inner.clone(), observer: self.observer.clone() }
    }
}

impl<M: ManageConnection + fmt::Debug> fmt::Debug for Pool<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
