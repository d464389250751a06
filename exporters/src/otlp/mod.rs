//! Metrics and findings sent to an OpenTelemetry collector, over HTTP/protobuf or gRPC.
//!
//! [`start`] goes by the standard `OTEL_*` variables, and [`builder`] sets things in code.
//! Export has threads of its own and needs no runtime. While the collector is down, slow or
//! refusing, the application is not held up, and findings wait in a bounded queue.
//!
//! The exporter tries again where the OTLP standard says so, after pauses that grow from 0.1 s to
//! 15 s. It respects a collector's request to wait, for up to an hour. It drops a request that is
//! refused for good, as with status 401 or 500, or a redirect.
//!
//! Metrics are retried until the export's timeout. Cumulative metrics then catch up at the next
//! export, and deltas are lost. Findings are retried for as long as it takes, and up to 1,024 can
//! queue. A finding whose reply was lost may arrive twice. `poolscope_dropped_total` counts all
//! that is lost.

mod background;
mod builder;
mod error;
mod findings;
mod health;
mod link;
mod metrics;
mod settings;
mod signal;
mod tls;
mod transport;

use std::{fmt, sync::Arc, time::Duration};

pub use builder::{Builder, Protocol};
pub use error::Error;
use opentelemetry::KeyValue;
use opentelemetry_sdk::{
    Resource,
    metrics::{PeriodicReader, SdkMeterProvider},
};
use poolscope_instrument::process;

use self::{
    background::Background, findings::Findings, link::Link, metrics::Metrics, settings::Settings,
};
use crate::{log::warning, unforked::Unforked};

/// The longest that a shutdown waits for the collector. The SDK gives metrics the same.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

/// Starts export as the `OTEL_*` variables say. Keep the result until the end of `main`.
///
/// ```no_run
/// let _otlp = poolscope_exporters::otlp::start()?;
/// # Ok::<(), poolscope_exporters::otlp::Error>(())
/// ```
///
/// # Errors
///
/// As for [`Builder::start`].
pub fn start() -> Result<Exporter, Error> {
    builder().start()
}

/// Settings in code, which take the place of their `OTEL_*` variables. See [`Builder`].
pub fn builder() -> Builder {
    Builder::default()
}

/// What [`start`] started. Dropping it sends what is left, blocking at most 5 s on the collector.
///
/// A forked child exports nothing through its parent's, and may drop it.
#[must_use = "export ends when this is dropped; keep it with `let _otlp = ...`"]
pub struct Exporter(Unforked<Running>);

#[derive(Default)]
struct Running {
    meters: Option<SdkMeterProvider>,
    findings: Option<Findings>,
    background: Option<Arc<Background>>,
}

impl Exporter {
    fn start(settings: Settings) -> Result<Self, Error> {
        settings.warnings.iter().for_each(|text| warning!("otlp", "{text}"));
        // Tokio's and the SDK's threads inherit that, and so do those that they start.
        let running = process::with_signals_blocked(|| Running::start(settings))?;
        Ok(Self(Unforked::new(running)))
    }

    /// Does what dropping does, and tells whether all was delivered. It blocks for at most 5 s
    /// on the collector.
    ///
    /// # Errors
    ///
    /// [`Error::Undelivered`] when the collector did not take the last metrics or findings.
    pub fn shutdown(mut self) -> Result<(), Error> {
        self.0.take().map_or(Ok(()), Running::finish)
    }
}

impl Running {
    fn start(settings: Settings) -> Result<Self, Error> {
        let mut exporter = Self::default();
        if settings.metrics.is_none() && settings.logs.is_none() {
            return Ok(exporter);
        }
        let background = Arc::new(Background::start().map_err(Error::Thread)?);

        // Both links are made before either is used, so that a bad setting sends nothing.
        let resource = resource(settings.service_name);
        let link = |route| Link::new(route, &background);
        let metrics = settings.metrics.map(link).transpose()?;
        let logs = settings.logs.map(link).transpose()?;

        exporter.findings = logs.map(|link| Findings::start(link, &resource, &background));
        exporter.meters = metrics.map(|link| {
            let (temporality, background) = (settings.temporality, background.clone());
            let reader = PeriodicReader::builder(Metrics { link, temporality, background });
            let reader = reader.with_interval(settings.interval).build();
            let meters = SdkMeterProvider::builder().with_resource(resource).with_reader(reader);
            let meters = meters.build();
            crate::otel::attach_metrics(&meters);
            meters
        });
        exporter.background = Some(background);
        Ok(exporter)
    }

    fn finish(self) -> Result<(), Error> {
        let Some(background) = self.background else { return Ok(()) };
        poolscope_instrument::flush();
        background.close_within(SHUTDOWN_TIMEOUT);
        // Findings drain on the runtime while this thread waits for the metrics.
        let draining = self.findings.map(|findings| findings.close(SHUTDOWN_TIMEOUT));
        let metrics = self.meters.is_some_and(|meters| meters.shutdown().is_err());
        let findings = draining.map_or(0, |draining| draining.wait());
        background.end();
        if metrics || findings > 0 { Err(Error::Undelivered { metrics, findings }) } else { Ok(()) }
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.0.take().map(Running::finish) {
            warning!("otlp", "{error}");
        }
    }
}

impl fmt::Debug for Exporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exporter").finish_non_exhaustive()
    }
}

fn resource(service_name: Option<String>) -> Resource {
    const INSTANCE: &str = "service.instance.id";
    let mut resource = Resource::builder();
    if let Some(name) = service_name {
        resource = resource.with_service_name(name);
    }
    // It becomes the label `instance`. Without one, the series of all instances would collide.
    if Resource::builder().build().get(&INSTANCE.into()).is_none() {
        let id = format!("{}:{}", gethostname::gethostname().display(), std::process::id());
        resource = resource.with_attribute(KeyValue::new(INSTANCE, id));
    }
    resource.build()
}
