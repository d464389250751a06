//! The pool's handle.

use std::{
    borrow::Cow,
    fmt,
    future::poll_fn,
    panic::Location,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use bb8::{AddError, ManageConnection, QueueStrategy, RunError, State};
use poolscope_instrument::{drop_in, ledger::Ledger};

use crate::{
    Builder, PooledConnection,
    census::Census,
    connection::Seat,
    connects::{self, Connects},
    getting::{Getting, Seats},
};

/// A [`bb8::Pool`] whose checkouts are recorded.
///
/// `.into()` gives the real pool, for a crate that takes one. Its checkouts show as untracked.
pub struct Pool<M: ManageConnection> {
    inner: bb8::Pool<M>,
    /// Dropped after `inner`, to see who else has the pool.
    watch: Option<Arc<Watch<M>>>,
}

/// What the handles of a recorded pool share.
pub(crate) struct Watch<M: ManageConnection> {
    pub(crate) ledger: Ledger,
    pub(crate) connects: Arc<Connects>,
    pub(crate) seats: Seats,
    pub(crate) max_size: u32,
    pub(crate) handed_over: AtomicBool,
    pub(crate) in_transaction: Option<fn(&mut M::Connection) -> bool>,
    census: Census<M>,
}

impl<M: ManageConnection> Watch<M> {
    pub(crate) fn new(
        ledger: Ledger,
        connects: Arc<Connects>,
        census: Census<M>,
        in_transaction: Option<fn(&mut M::Connection) -> bool>,
    ) -> Self {
        let (seats, handed_over) = Default::default();
        Self { ledger, connects, seats, max_size: 0, handed_over, in_transaction, census }
    }
}

impl<M: ManageConnection> Drop for Watch<M> {
    fn drop(&mut self) {
        if *self.handed_over.get_mut() {
            self.census.stop_when_unused();
        } else {
            self.census.stop();
        }
    }
}

/// The body of `get` and `get_owned`. A function or a `?` would cost every debug checkout.
macro_rules! get {
    ($pool:ident.$get:ident(), $share:expr) => {{
        let location = Location::caller();
        async move {
            let Some(watch) = &$pool.watch else {
                return match $pool.inner.$get().await {
                    Ok(inner) => Ok(PooledConnection { checkout: None, inner, seat: None }),
                    Err(error) => Err(error),
                };
            };
            // Declared first, so that it outlives a connection that a cancelled `get` gives back.
            let mut getting = Getting::new(&$pool.inner, watch, location);
            let mut get = pin!($pool.inner.$get());
            match poll_fn(|context| getting.poll(get.as_mut(), context)).await {
                Ok(inner) => {
                    let (checkout, seat) = (getting.checkout.take(), Some(Seat($share(watch))));
                    Ok(PooledConnection { checkout, inner, seat })
                }
                Err(error) => Err(error),
            }
        }
    }};
}

impl<M: ManageConnection> Pool<M> {
    /// A builder with bb8's defaults.
    pub fn builder() -> Builder<M> {
        Builder::new()
    }

    pub(crate) fn watched(inner: bb8::Pool<M>, mut watch: Option<Watch<M>>) -> Self {
        if let Some(watch) = &mut watch {
            let config = inner.config();
            let min = config.min_idle.unwrap_or(0) as usize;
            watch.max_size = config.max_size;
            watch.ledger.set_limits(Some(config.max_size as usize), min, None);
            watch.census.start(inner.clone(), &watch.ledger);
        }
        Self { watch: watch.map(Arc::new), inner }
    }

    /// Checks a connection out, as [`bb8::Pool::get`] does. Cancelling it loses nothing.
    #[track_caller]
    pub fn get(
        &self,
    ) -> impl Future<Output = Result<PooledConnection<'_, M>, RunError<M::Error>>> + Send {
        get!(self.get(), Cow::Borrowed)
    }

    /// Checks a connection out, as [`bb8::Pool::get_owned`] does. Cancelling it loses nothing.
    #[track_caller]
    pub fn get_owned(
        &self,
    ) -> impl Future<Output = Result<PooledConnection<'static, M>, RunError<M::Error>>> + Send {
        get!(self.get_owned(), |watch| Cow::Owned(Arc::clone(watch)))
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
        if let Some(watch) = &self.watch {
            watch.ledger.connected(None);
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

    fn ledger(&self) -> Option<&Ledger> {
        Some(&self.watch.as_ref()?.ledger)
    }

    #[track_caller]
    fn assert_none_out(&self) {
        let state = self.state();
        drop_in::assert_none_out((state.connections - state.idle_connections) as usize);
    }
}

impl<M: ManageConnection> From<Pool<M>> for bb8::Pool<M> {
    fn from(pool: Pool<M>) -> Self {
        if let Some(watch) = &pool.watch {
            watch.handed_over.store(true, Relaxed);
            watch.ledger.handed_over();
        }
        pool.inner
    }
}

impl<M: ManageConnection> Clone for Pool<M> {
    fn clone(&self) -> Self {
        Self { watch: self.watch.clone(), inner: self.inner.clone() }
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
