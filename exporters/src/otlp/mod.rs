//! Metrics and findings sent to an OpenTelemetry collector, over HTTP/protobuf or gRPC.
//!
//! [`start`] goes by the standard `OTEL_*` variables, and [`builder`] sets things in code.
//! Export has threads of its own and needs no runtime. While the collector is down, slow or
//! refusing, the application is not held up, and findings wait in a bounded queue.

mod background;
mod builder;
mod error;
mod findings;
#[cfg(feature = "otlp-http")]
mod http_client;
mod link;
mod settings;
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
    background::Background,
    findings::Findings,
    link::{Link, MetricsLink},
    settings::Settings,
};
use crate::unforked::Unforked;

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
        let runtime = background.handle();

        // Both links are made before either is used, so that a bad setting sends nothing.
        let resource = resource(settings.service_name);
        let metrics = settings.metrics.map(|route| Link::new(route, runtime, transport::metrics));
        let logs = settings.logs.map(|route| {
            let resource = resource.clone();
            Link::new(route, runtime, move |wiring| transport::logs(wiring, &resource))
        });
        let (metrics, logs) = (metrics.transpose()?, logs.transpose()?);

        exporter.findings = logs.map(|link| Findings::start(link, runtime));
        exporter.meters = metrics.map(|link| {
            let reader =
                PeriodicReader::builder(MetricsLink { link, background: background.clone() });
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
        if self.meters.is_some() || self.findings.is_some() {
            poolscope_instrument::flush();
        }
        // Findings drain on the runtime while this thread waits for the metrics.
        let draining = self.findings.map(|findings| findings.close(SHUTDOWN_TIMEOUT));
        let metrics = self.meters.is_some_and(|meters| meters.shutdown().is_err());
        let findings = draining.map_or(0, |draining| draining.wait());
        if let Some(background) = self.background {
            background.end();
        }
        if metrics || findings > 0 { Err(Error::Undelivered { metrics, findings }) } else { Ok(()) }
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.0.take().map(Running::finish) {
            link::warn(&error);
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
