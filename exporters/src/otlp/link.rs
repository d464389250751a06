//! One signal's way to its collector, made anew after each failure.

use std::{
    fmt::Display,
    io::{self, Write},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use opentelemetry_otlp::MetricExporter;
use opentelemetry_sdk::{
    error::{OTelSdkError, OTelSdkResult},
    metrics::{Temporality, data::ResourceMetrics, exporter::PushMetricExporter},
};
use parking_lot::Mutex;
use poolscope_instrument::text::printable;
use tokio::{runtime::Handle, time};
use tracing::subscriber::NoSubscriber;

use super::{Error, background::Background, settings::Route, tls::Tls};

/// Why the last request failed, where the transport knows more than the exporter tells.
pub(super) type Fault = Arc<Mutex<Option<String>>>;

/// What an exporter is built from.
pub(super) struct Wiring {
    pub(super) route: Route,
    pub(super) tls: Tls,
    pub(super) fault: Fault,
}

type Build<E> = Box<dyn Fn(&Wiring) -> Result<E, Error> + Send + Sync>;

pub(super) struct Link<E> {
    wiring: Wiring,
    build: Build<E>,
    exporter: Mutex<Arc<E>>,
    is_failing: AtomicBool,
}

impl<E> Link<E> {
    pub(super) fn new(
        route: Route,
        runtime: &Handle,
        build: impl Fn(&Wiring) -> Result<E, Error> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let wiring = Wiring { tls: Tls::load(&route)?, route, fault: Fault::default() };
        // A gRPC channel starts a task, which must not land on the application's runtime.
        let _ours = runtime.enter();
        let exporter = Mutex::new(Arc::new(build(&wiring)?));
        Ok(Self { wiring, build: Box::new(build), exporter, is_failing: false.into() })
    }

    /// Runs one export within the route's timeout. It must be polled on the link's runtime.
    pub(super) async fn send<F>(&self, export: impl FnOnce(Arc<E>) -> F) -> OTelSdkResult
    where
        F: Future<Output = OTelSdkResult>,
    {
        let exporter = self.exporter.lock().clone();
        let timeout = self.wiring.route.timeout;
        let outcome = time::timeout(timeout, export(exporter)).await;
        let outcome = outcome.unwrap_or(Err(OTelSdkError::Timeout(timeout)));
        // A connection that died silently would otherwise be used for ever.
        if outcome.is_err()
            && let Ok(fresh) = (self.build)(&self.wiring)
        {
            *self.exporter.lock() = Arc::new(fresh);
        }
        self.tell(&outcome);
        outcome
    }

    /// Says once that export fails, and once that it works again.
    fn tell(&self, outcome: &OTelSdkResult) {
        if self.is_failing.swap(outcome.is_err(), Relaxed) == outcome.is_err() {
            return;
        }
        let signal = self.wiring.route.signal;
        let host = self.wiring.route.url.authority().map_or("", |authority| authority.as_str());
        match outcome {
            Ok(()) => tracing::info!(target: "poolscope::otlp", "OTLP {signal} reach {host} again"),
            Err(error) => {
                let cause = self.wiring.fault.lock().take().unwrap_or_else(|| match error {
                    OTelSdkError::InternalFailure(cause) => cause.clone(),
                    error => error.to_string(),
                });
                warn(&format!("cannot send OTLP {signal} to {host}: {cause}"));
            }
        }
    }
}

/// Logs through `tracing`, or to stderr where nothing listens to that.
pub(super) fn warn(message: &dyn Display) {
    let message = message.to_string();
    let message = printable(&message);
    if tracing::dispatcher::get_default(|dispatcher| dispatcher.is::<NoSubscriber>()) {
        let _ = writeln!(io::stderr(), "poolscope: {message}");
    } else {
        tracing::warn!(target: "poolscope::otlp", "{message}");
    }
}

/// Lets the SDK's periodic reader, whose thread has no runtime, export through a link.
pub(super) struct MetricsLink {
    pub(super) link: Link<MetricExporter>,
    pub(super) background: Arc<Background>,
}

impl PushMetricExporter for MetricsLink {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        let sending = self.link.send(|exporter| async move { exporter.export(metrics).await });
        self.background.run(sending).unwrap_or(Err(OTelSdkError::AlreadyShutdown))
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.link.exporter.lock().shutdown_with_timeout(timeout)
    }

    fn temporality(&self) -> Temporality {
        self.link.exporter.lock().temporality()
    }
}
