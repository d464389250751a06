//! The pool's builder.

use std::{fmt, panic::Location, sync::Arc, time::Duration};

use futures_core::future::BoxFuture;
use log::LevelFilter;
use poolscope_instrument::{
    drop_in::Labels,
    recorder::{self, PoolSpec},
};
use upstream::{Database, Error, pool::PoolConnectionMetadata};

use super::Pool;
use crate::shared::observer::{ConnectOptionsOf, Hooks, Line, Observer};

/// Builds a [`Pool`]. It has the settings and defaults of [sqlx's](upstream::pool::PoolOptions).
///
/// ```
#[doc = renamed!()]
/// # use std::time::Duration;
/// # #[tokio::main] async fn main() -> sqlx::Result<()> {
/// let pool = sqlx::sqlite::SqlitePoolOptions::new()
///     .max_connections(4)
///     .name("orders") // optional, like the next
///     .hold_threshold(Duration::from_secs(5))
///     .connect("sqlite::memory:")
///     .await?;
/// assert_eq!(pool.options().get_max_connections(), 4);
/// # if poolscope_instrument::recorder::recording(cfg!(debug_assertions)) {
/// assert_eq!(sqlx::poolscope::snapshot().pools[0].name, "orders");
/// # } Ok(()) }
/// ```
pub struct PoolOptions<DB: Database> {
    /// Exactly as the application set them.
    upstream: upstream::pool::PoolOptions<DB>,
    /// `None` where `upstream` may have hooks that we cannot read, and so must not replace.
    hooks: Option<Hooks<DB>>,
    labels: Labels,
}

/// Setters, and their getters, that only pass through to sqlx.
macro_rules! settings {
    ($($(#[$doc:meta])* $set:ident($value:ident: $type:ty) $(, $get:ident -> $got:ty)?;)*) => {$(
        $(#[$doc])*
        pub fn $set(mut self, $value: $type) -> Self {
            self.upstream = self.upstream.$set($value);
            self
        }

        $(
            #[doc = concat!("What [`", stringify!($set), "`](Self::", stringify!($set), ") set.")]
            pub fn $get(&self) -> $got {
                self.upstream.$get()
            }
        )?
    )*};
}

impl<DB: Database> PoolOptions<DB> {
    /// sqlx's defaults.
    pub fn new() -> Self {
        Self::without_hooks(upstream::pool::PoolOptions::new())
    }

    pub(crate) fn without_hooks(upstream: upstream::pool::PoolOptions<DB>) -> Self {
        Self { hooks: Some(Hooks::default()), ..Self::with_unknown_hooks(upstream) }
    }

    pub(super) fn with_unknown_hooks(upstream: upstream::pool::PoolOptions<DB>) -> Self {
        Self { upstream, hooks: None, labels: Labels::default() }
    }

    poolscope_instrument::builder_additions!();

    settings! {
        /// Sets the most connections that it may have.
        max_connections(max: u32), get_max_connections -> u32;
        /// Sets how many connections it tries to keep open.
        min_connections(min: u32), get_min_connections -> u32;
        /// Sets the level at which sqlx logs every acquire.
        acquire_time_level(level: LevelFilter);
        /// Sets the level at which sqlx logs a slow acquire.
        acquire_slow_level(level: LevelFilter);
        /// Sets the wait that sqlx logs as slow.
        acquire_slow_threshold(threshold: Duration), get_acquire_slow_threshold -> Duration;
        /// Sets how long an acquire may take, connecting included.
        acquire_timeout(timeout: Duration), get_acquire_timeout -> Duration;
        /// Sets the age at which a connection is retired.
        max_lifetime(lifetime: impl Into<Option<Duration>>), get_max_lifetime -> Option<Duration>;
        /// Sets how long a connection may stay idle.
        idle_timeout(timeout: impl Into<Option<Duration>>), get_idle_timeout -> Option<Duration>;
        /// Chooses whether an idle connection is pinged before it is handed out.
        test_before_acquire(test: bool), get_test_before_acquire -> bool;
        #[doc(hidden)]
        __fair(fair: bool);
    }

    #[doc(hidden)]
    pub fn parent(mut self, pool: Pool<DB>) -> Self {
        self.upstream = self.upstream.parent(pool.into());
        self
    }

    /// Runs `callback` on each new connection. If it fails, sqlx connects again.
    pub fn after_connect<F>(mut self, callback: F) -> Self
    where
        for<'c> F: Fn(&'c mut DB::Connection, PoolConnectionMetadata) -> BoxFuture<'c, Result<(), Error>>
            + 'static
            + Send
            + Sync,
    {
        let callback = Arc::new(callback);
        if let Some(hooks) = &mut self.hooks {
            hooks.after_connect = Some(callback.clone());
        }
        self.upstream = self.upstream.after_connect(move |raw, about| callback(raw, about));
        self
    }

    /// Runs `callback` on an idle connection before it is handed out. Only `Ok(true)` keeps it.
    pub fn before_acquire<F>(mut self, callback: F) -> Self
    where
        for<'c> F: Fn(&'c mut DB::Connection, PoolConnectionMetadata) -> BoxFuture<'c, Result<bool, Error>>
            + 'static
            + Send
            + Sync,
    {
        let callback = Arc::new(callback);
        if let Some(hooks) = &mut self.hooks {
            hooks.before_acquire = Some(callback.clone());
        }
        self.upstream = self.upstream.before_acquire(move |raw, about| callback(raw, about));
        self
    }

    /// Runs `callback` on a connection that comes back. Only `Ok(true)` keeps it.
    pub fn after_release<F>(mut self, callback: F) -> Self
    where
        for<'c> F: Fn(&'c mut DB::Connection, PoolConnectionMetadata) -> BoxFuture<'c, Result<bool, Error>>
            + 'static
            + Send
            + Sync,
    {
        self.upstream = self.upstream.after_release(callback);
        self
    }

    /// Builds the pool and opens its first connections to `url`. Cancelling drops the pool.
    #[track_caller]
    pub fn connect(self, url: &str) -> impl Future<Output = Result<Pool<DB>, Error>> {
        let at = Location::caller();
        async move { self.connect_at(at, url.parse()?).await }
    }

    /// Builds the pool and opens its first connections. Cancelling drops the pool.
    #[track_caller]
    pub fn connect_with(
        self,
        options: ConnectOptionsOf<DB>,
    ) -> impl Future<Output = Result<Pool<DB>, Error>> {
        self.connect_at(Location::caller(), options)
    }

    /// Builds the pool, which connects to `url` when first needed.
    #[track_caller]
    pub fn connect_lazy(self, url: &str) -> Result<Pool<DB>, Error> {
        Ok(self.connect_lazy_with(url.parse()?))
    }

    /// Builds the pool, which connects when first needed.
    #[track_caller]
    pub fn connect_lazy_with(self, options: ConnectOptionsOf<DB>) -> Pool<DB> {
        let observer = self.observer(Location::caller(), &options);
        let pool = self.for_sqlx(observer.as_ref()).connect_lazy_with(options);
        Pool::new(pool, self, observer)
    }

    pub(crate) async fn connect_at(
        self,
        at: Line,
        options: ConnectOptionsOf<DB>,
    ) -> Result<Pool<DB>, Error> {
        let observer = self.observer(at, &options);
        // Boxed, once for each pool, to keep the caller's future no deeper or larger than with sqlx.
        let connecting = Box::pin(self.for_sqlx(observer.as_ref()).connect_with(options));
        let pool = match &observer {
            Some(observer) => observer.start_up(at, connecting).await?,
            None => connecting.await?,
        };
        Ok(Pool::new(pool, self, observer))
    }

    /// The observer of a pool that is about to be built; `None` while recording is off.
    pub(super) fn observer(
        &self,
        at: Line,
        options: &ConnectOptionsOf<DB>,
    ) -> Option<Arc<Observer<DB>>> {
        recorder::recording(cfg!(any(debug_assertions, feature = "always"))).then(|| {
            let spec = PoolSpec {
                library: "sqlx",
                name: self.labels.name.clone(),
                max: Some(self.get_max_connections() as usize),
                min: self.get_min_connections() as usize,
                hold_threshold: self.labels.hold_threshold,
                ..PoolSpec::default()
            };
            Observer::new(spec, at, self.clone(), options)
        })
    }

    fn for_sqlx(&self, observer: Option<&Arc<Observer<DB>>>) -> upstream::pool::PoolOptions<DB> {
        match (observer, &self.hooks) {
            (Some(observer), Some(hooks)) => hooks.observed(self.upstream.clone(), observer),
            _ => self.upstream.clone(),
        }
    }
}

/// For a crate that builds the pool itself, which is then not recorded.
impl<DB: Database> From<PoolOptions<DB>> for upstream::pool::PoolOptions<DB> {
    fn from(options: PoolOptions<DB>) -> Self {
        options.upstream
    }
}

impl<DB: Database> From<upstream::pool::PoolOptions<DB>> for PoolOptions<DB> {
    fn from(upstream: upstream::pool::PoolOptions<DB>) -> Self {
        Self::with_unknown_hooks(upstream)
    }
}

impl<DB: Database> Default for PoolOptions<DB> {
    fn default() -> Self {
        Self::new()
    }
}

impl<DB: Database> Clone for PoolOptions<DB> {
    fn clone(&self) -> Self {
        Self {
            upstream: self.upstream.clone(),
            hooks: self.hooks.clone(),
            labels: self.labels.clone(),
        }
    }
}

impl<DB: Database> fmt::Debug for PoolOptions<DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.upstream.fmt(f)
    }
}
