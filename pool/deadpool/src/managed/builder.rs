//! The pool's settings.

use std::{
    fmt,
    marker::PhantomData,
    panic::Location,
    sync::{Arc, OnceLock},
    time::Duration,
};

use deadpool::{
    Runtime,
    managed::{self as upstream, BuildError, Hook, Manager, PoolConfig, QueueMode, Timeouts},
};
use poolscope_instrument::drop_in::Labels;

use super::{Object, Pool, getting, pool::Checks};
use crate::observer::{self, Observer};

/// Builds a [`Pool`], as [`deadpool::managed::PoolBuilder`] does.
#[must_use = "builder does nothing itself, use `.build()` to build it"]
pub struct PoolBuilder<M: Manager, W: From<Object<M>> = Object<M>> {
    inner: upstream::PoolBuilder<M>,
    /// Where the hooks will find the built pool's observer; `None` when recording is off.
    observer: Option<Arc<OnceLock<Arc<Observer>>>>,
    labels: Labels,
    checks: Checks<M>,
    wrapper: PhantomData<fn() -> W>,
}

/// Methods that only pass their argument on.
macro_rules! settings {
    ($($name:ident: $value:ty,)*) => {$(
        #[doc = concat!("See [`deadpool::managed::PoolBuilder::", stringify!($name), "`].")]
        pub fn $name(self, value: $value) -> Self {
            Self { inner: self.inner.$name(value), ..self }
        }
    )*};
}

impl<M: Manager, W: From<Object<M>>> PoolBuilder<M, W> {
    pub(super) fn new(manager: M) -> Self {
        let mut inner = upstream::Pool::builder(manager);
        let observer = observer::recording().then(Arc::default);
        if let Some(observer) = &observer {
            inner = getting::add_hooks(inner, Arc::clone(observer));
        }
        Self {
            inner,
            observer,
            labels: Labels::default(),
            checks: Checks::new(),
            wrapper: PhantomData,
        }
    }

    /// See [`deadpool::managed::PoolBuilder::build`].
    #[track_caller]
    pub fn build(self) -> Result<Pool<M, W>, BuildError> {
        let built_at = Location::caller();
        let inner = self.inner.build()?;
        let observer = self.observer.map(|cell| {
            let spec = self.labels.spec::<M::Type>("deadpool", 0, inner.status().max_size);
            cell.get_or_init(|| Observer::new(spec, built_at)).clone()
        });
        Ok(Pool::from_parts(inner, observer, self.checks))
    }

    settings! {
        config: PoolConfig,
        max_size: usize,
        timeouts: Timeouts,
        wait_timeout: Option<Duration>,
        create_timeout: Option<Duration>,
        recycle_timeout: Option<Duration>,
        queue_mode: QueueMode,
        post_create: impl Into<Hook<M>>,
        pre_recycle: impl Into<Hook<M>>,
        post_recycle: impl Into<Hook<M>>,
        runtime: Runtime,
    }

    poolscope_instrument::builder_additions!();

    /// Asks `check` about each object that comes back, and raises `dirty-return` on `true`.
    pub fn in_transaction(mut self, check: fn(&mut M::Type) -> bool) -> Self {
        self.checks.in_transaction = Some(check);
        self
    }

    /// Puts the text of the manager's errors into `connect-failing` findings.
    ///
    /// Not needed for I/O errors, strings, boxed errors, or the PostgreSQL and Redis drop-ins.
    pub fn print_errors(mut self) -> Self
    where
        M::Error: fmt::Display,
    {
        self.checks.describe = |error| format!("{error:#}");
        self
    }

    /// Says what the pool connects to, as `host:port/database`.
    #[doc(hidden)]
    pub fn target(mut self, target: Option<String>) -> Self {
        self.labels.target = target;
        self
    }
}

impl<M: Manager + fmt::Debug, W: From<Object<M>>> fmt::Debug for PoolBuilder<M, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
