//! Metrics and findings for the OpenTelemetry providers that the application already has.
//!
//! They must be of the [`opentelemetry`] version that is re-exported here. The module `otlp` works
//! beside any version. The interval, the queue and the retries are the providers' own.
//!
//! ```
//! use opentelemetry_sdk::{logs::SdkLoggerProvider, metrics::SdkMeterProvider};
//! # use opentelemetry_sdk::{error::OTelSdkResult, metrics::{self, exporter::PushMetricExporter}};
//! # struct Names(std::sync::mpsc::Sender<String>);
//! # impl PushMetricExporter for Names {
//! #     async fn export(&self, all: &metrics::data::ResourceMetrics) -> OTelSdkResult {
//! #         let metrics = all.scope_metrics().flat_map(|scope| scope.metrics());
//! #         Ok(metrics.for_each(|metric| self.0.send(metric.name().into()).unwrap()))
//! #     }
//! #     fn force_flush(&self) -> OTelSdkResult { Ok(()) }
//! #     fn shutdown_with_timeout(&self, _: std::time::Duration) -> OTelSdkResult { Ok(()) }
//! #     fn temporality(&self) -> metrics::Temporality { Default::default() }
//! # }
//! # let (names, exported) = std::sync::mpsc::channel();
//! # let exporter = Names(names);
//!
//! let meters = SdkMeterProvider::builder().with_periodic_exporter(exporter).build();
//! let loggers = SdkLoggerProvider::builder().build();
//! let attachment = poolscope_exporters::otel::attach(&meters, &loggers);
//!
//! // At the end of `main`:
//! attachment.detach();
//! meters.shutdown()?;
//! loggers.shutdown()?;
//! assert!(exported.try_iter().any(|name| name == "poolscope.dropped"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod instruments;
pub(crate) mod record;

use std::{fmt, mem::ManuallyDrop};

pub use opentelemetry;
use opentelemetry::{
    Context, InstrumentationScope,
    logs::{Logger, LoggerProvider},
    metrics::MeterProvider,
    trace::TraceContextExt,
};
use poolscope_instrument::{Subscription, model::TraceContext};

use crate::unforked::Unforked;

/// Gives the metrics of all pools to `meters`, and their findings to `loggers`.
///
/// This is [`attach_metrics`] and [`attach_findings`] in one. See the [example](self).
pub fn attach<M, L>(meters: &M, loggers: &L) -> Attachment
where
    M: MeterProvider + ?Sized,
    L: LoggerProvider<Logger: Send + Sync + 'static>,
{
    attach_metrics(meters);
    attach_findings(loggers)
}

/// Gives the metrics of all pools to `meters`, for as long as it lives. Call it once for a provider.
///
/// The pools are read whenever the provider collects, on the thread that it collects on.
pub fn attach_metrics(meters: &(impl MeterProvider + ?Sized)) {
    instruments::register(&meters.meter_with_scope(scope()));
}

/// Gives each finding to `loggers` as a log record, with the trace that its holder was in.
///
/// The trace is that of OpenTelemetry's current context, unless the application has called
/// [`set_trace_source`](poolscope_instrument::set_trace_source) before.
pub fn attach_findings<L>(loggers: &L) -> Attachment
where
    L: LoggerProvider<Logger: Send + Sync + 'static>,
{
    note_traces();
    let logger = Unforked::new(loggers.logger_with_scope(scope()));
    let subscription = poolscope_instrument::subscribe(move |finding| {
        if let Some(logger) = logger.get() {
            logger.emit(record::of(finding, logger));
        }
    });
    Attachment(ManuallyDrop::new(subscription))
}

/// Findings going to a logger provider. Dropping this handle leaves that running.
pub struct Attachment(ManuallyDrop<Subscription>);

impl Attachment {
    /// Hands over the findings that are due, and then no more. Call it before shutting the
    /// provider down. It blocks as [`flush`](poolscope_instrument::flush) does.
    pub fn detach(self) {
        poolscope_instrument::flush();
        drop(ManuallyDrop::into_inner(self.0));
    }
}

impl fmt::Debug for Attachment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attachment").finish_non_exhaustive()
    }
}

pub(crate) fn scope() -> InstrumentationScope {
    InstrumentationScope::builder("poolscope").with_version(env!("CARGO_PKG_VERSION")).build()
}

/// Has each checkout from now on remember the OpenTelemetry span that it was made in.
pub(crate) fn note_traces() {
    poolscope_instrument::set_trace_source(|| {
        Context::map_current(|context| {
            let span = context.span();
            let ids = Some(span.span_context()).filter(|ids| ids.is_valid())?;
            Some(TraceContext::new(ids.trace_id().to_bytes(), ids.span_id().to_bytes()))
        })
    });
}
