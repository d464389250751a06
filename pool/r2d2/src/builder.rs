//! The pool's settings.

use std::{any::type_name, fmt, panic::Location, sync::Arc, time::Duration};

use poolscope_instrument::{
    drop_in::Labels,
    recorder::{self, Recorder},
};
use r2d2::{
    CustomizeConnection, Error, HandleError, HandleEvent, LoggingErrorHandler, ManageConnection,
    NopEventHandler,
};
use scheduled_thread_pool::ScheduledThreadPool;

use crate::{
    Pool,
    handlers::{Customizer, Errors, Events},
    observer::{Observer, Settings},
};

/// Builds a [`Pool`], as [`r2d2::Builder`] does.
pub struct Builder<M: ManageConnection> {
    inner: r2d2::Builder<M>,
    error_handler: Box<dyn HandleError<M::Error>>,
    event_handler: Box<dyn HandleEvent>,
    /// Kept too, since r2d2 starts connecting before its pool can be asked for them.
    settings: Settings,
    labels: Labels,
}

impl<M: ManageConnection> Builder<M> {
    /// A builder with r2d2's defaults.
    pub fn new() -> Self {
        Self {
            inner: r2d2::Builder::new(),
            error_handler: Box::new(LoggingErrorHandler),
            event_handler: Box::new(NopEventHandler),
            settings: Settings {
                max_size: 10,
                min_idle: None,
                max_lifetime: Some(Duration::from_secs(30 * 60)),
                own_workers: true,
                broken_means_transaction: type_name::<M>()
                    .starts_with("diesel::r2d2::ConnectionManager<"),
            },
            labels: Labels::default(),
        }
    }

    /// See [`r2d2::Builder::max_size`].
    pub fn max_size(mut self, max_size: u32) -> Self {
        self.settings.max_size = max_size as usize;
        Self { inner: self.inner.max_size(max_size), ..self }
    }

    /// See [`r2d2::Builder::min_idle`].
    pub fn min_idle(mut self, min_idle: Option<u32>) -> Self {
        self.settings.min_idle = min_idle.map(|min| min as usize);
        Self { inner: self.inner.min_idle(min_idle), ..self }
    }

    /// See [`r2d2::Builder::thread_pool`].
    pub fn thread_pool(mut self, thread_pool: Arc<ScheduledThreadPool>) -> Self {
        self.settings.own_workers = false;
        Self { inner: self.inner.thread_pool(thread_pool), ..self }
    }

    /// See [`r2d2::Builder::test_on_check_out`].
    pub fn test_on_check_out(self, test_on_check_out: bool) -> Self {
        Self { inner: self.inner.test_on_check_out(test_on_check_out), ..self }
    }

    /// See [`r2d2::Builder::max_lifetime`].
    pub fn max_lifetime(mut self, max_lifetime: Option<Duration>) -> Self {
        self.settings.max_lifetime = max_lifetime;
        Self { inner: self.inner.max_lifetime(max_lifetime), ..self }
    }

    /// See [`r2d2::Builder::idle_timeout`].
    pub fn idle_timeout(self, idle_timeout: Option<Duration>) -> Self {
        Self { inner: self.inner.idle_timeout(idle_timeout), ..self }
    }

    /// See [`r2d2::Builder::connection_timeout`].
    pub fn connection_timeout(self, connection_timeout: Duration) -> Self {
        Self { inner: self.inner.connection_timeout(connection_timeout), ..self }
    }

    /// See [`r2d2::Builder::error_handler`].
    pub fn error_handler(self, error_handler: Box<dyn HandleError<M::Error>>) -> Self {
        Self { error_handler, ..self }
    }

    /// See [`r2d2::Builder::event_handler`].
    pub fn event_handler(self, event_handler: Box<dyn HandleEvent>) -> Self {
        Self { event_handler, ..self }
    }

    /// See [`r2d2::Builder::connection_customizer`].
    pub fn connection_customizer(
        self,
        connection_customizer: Box<dyn CustomizeConnection<M::Connection, M::Error>>,
    ) -> Self {
        let customizer = Box::new(Customizer(connection_customizer));
        Self { inner: self.inner.connection_customizer(customizer), ..self }
    }

    poolscope_instrument::builder_additions!();

    /// See [`r2d2::Builder::build`].
    #[track_caller]
    pub fn build(self, manager: M) -> Result<Pool<M>, Error> {
        let (builder, observer) = self.prepare(Location::caller());
        Ok(Pool { inner: builder.build(manager)?, observer })
    }

    /// See [`r2d2::Builder::build_unchecked`].
    #[track_caller]
    pub fn build_unchecked(self, manager: M) -> Pool<M> {
        let (builder, observer) = self.prepare(Location::caller());
        Pool { inner: builder.build_unchecked(manager), observer }
    }

    fn prepare(self, built_at: recorder::Location) -> (r2d2::Builder<M>, Option<Arc<Observer>>) {
        let Self { inner, error_handler, event_handler, settings, labels } = self;
        if !recorder::recording(cfg!(any(debug_assertions, feature = "always"))) {
            return (inner.error_handler(error_handler).event_handler(event_handler), None);
        }
        let spec = labels.spec::<M::Connection>("r2d2", settings.min_idle(), settings.max_size);
        let observer = Observer::new(Recorder::new(spec, built_at), settings);
        let errors = Errors { inner: error_handler, observer: observer.clone() };
        let events = Events { inner: event_handler, observer: observer.clone() };
        (inner.error_handler(Box::new(errors)).event_handler(Box::new(events)), Some(observer))
    }
}

impl<M: ManageConnection> Default for Builder<M> {
    fn default() -> Self {
        Self::new()
    }
}

impl<M: ManageConnection> fmt::Debug for Builder<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
