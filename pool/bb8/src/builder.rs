//! The pool's settings.

use std::{fmt, panic::Location, sync::Arc, time::Duration};

use bb8::{CustomizeConnection, ErrorSink, ManageConnection, NopErrorSink, QueueStrategy};
use poolscope_instrument::{
    drop_in::Labels,
    recorder::{self, Recorder},
};

use crate::{
    Pool,
    connects::{Connects, Customizer, Sink},
    observer::Observer,
    reader::Reader,
};

/// Builds a [`Pool`], as [`bb8::Builder`] does.
pub struct Builder<M: ManageConnection> {
    inner: bb8::Builder<M>,
    error_sink: Box<dyn ErrorSink<M::Error>>,
    customizer: Option<Box<dyn CustomizeConnection<M::Connection, M::Error>>>,
    labels: Labels,
    in_transaction: Option<fn(&mut M::Connection) -> bool>,
}

/// Methods that only pass their argument on.
macro_rules! settings {
    ($($name:ident: $value:ty,)*) => {$(
        #[doc = concat!("See [`bb8::Builder::", stringify!($name), "`].")]
        #[must_use]
        pub fn $name(self, $name: $value) -> Self {
            Self { inner: self.inner.$name($name), ..self }
        }
    )*};
}

impl<M: ManageConnection> Pool<M> {
    /// A builder with bb8's defaults.
    pub fn builder() -> Builder<M> {
        Builder::new()
    }
}

impl<M: ManageConnection> Builder<M> {
    /// A builder with bb8's defaults.
    #[must_use]
    pub fn new() -> Self {
        Self {
            inner: bb8::Builder::new(),
            error_sink: Box::new(NopErrorSink),
            customizer: None,
            labels: Labels::default(),
            in_transaction: None,
        }
    }

    settings! {
        max_size: u32,
        min_idle: impl Into<Option<u32>>,
        test_on_check_out: bool,
        max_lifetime: impl Into<Option<Duration>>,
        idle_timeout: impl Into<Option<Duration>>,
        connection_timeout: Duration,
        retry_connection: bool,
        reaper_rate: Duration,
        queue_strategy: QueueStrategy,
    }

    /// See [`bb8::Builder::error_sink`].
    #[must_use]
    pub fn error_sink(self, error_sink: Box<dyn ErrorSink<M::Error>>) -> Self {
        Self { error_sink, ..self }
    }

    /// See [`bb8::Builder::connection_customizer`].
    #[must_use]
    pub fn connection_customizer(
        self,
        connection_customizer: Box<dyn CustomizeConnection<M::Connection, M::Error>>,
    ) -> Self {
        Self { customizer: Some(connection_customizer), ..self }
    }

    poolscope_instrument::builder_additions!();

    /// Asks `check` about each connection that comes back, and raises `dirty-return` on `true`.
    #[must_use]
    pub fn in_transaction(self, check: fn(&mut M::Connection) -> bool) -> Self {
        Self { in_transaction: Some(check), ..self }
    }

    /// See [`bb8::Builder::build`]. Cancelling it closes the connections opened so far.
    #[track_caller]
    pub fn build(self, manager: M) -> impl Future<Output = Result<Pool<M>, M::Error>> + Send {
        let built_at = Location::caller();
        async move {
            let (builder, observer) = self.prepare(built_at);
            Ok(Pool::new(builder.build(manager).await?, observer))
        }
    }

    /// See [`bb8::Builder::build_unchecked`].
    #[track_caller]
    pub fn build_unchecked(self, manager: M) -> Pool<M> {
        let (builder, observer) = self.prepare(Location::caller());
        Pool::new(builder.build_unchecked(manager), observer)
    }

    fn prepare(self, built_at: recorder::Location) -> (bb8::Builder<M>, Option<Observer<M>>) {
        let Self { inner, error_sink, customizer, labels, in_transaction } = self;
        if !recorder::recording(cfg!(any(debug_assertions, feature = "always"))) {
            let builder = customizer.into_iter().fold(inner, bb8::Builder::connection_customizer);
            return (builder.error_sink(error_sink), None);
        }
        // Only the built pool tells its limits.
        let recorder = Recorder::new(labels.spec::<M::Connection>("bb8", 0, 1), built_at);
        let connects = Arc::new(Connects::new(recorder.clone()));
        let reader = Reader::default();
        let sink = Sink { inner: error_sink, connects: connects.clone(), reader: reader.clone() };
        let customizer = Customizer { inner: customizer, connects: connects.clone() };
        let builder = inner.error_sink(Box::new(sink)).connection_customizer(Box::new(customizer));
        (builder, Some(Observer::new(recorder, connects, reader, in_transaction)))
    }
}

impl<M: ManageConnection> Default for Builder<M> {
    fn default() -> Self {
        Self::new()
    }
}

impl<M: ManageConnection> fmt::Debug for Builder<M>
where
    bb8::Builder<M>: fmt::Debug,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
