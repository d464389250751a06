//! Export through the application's own OpenTelemetry providers.

use std::{sync::Arc, time::Duration};

use opentelemetry::{InstrumentationScope, logs::AnyValue};
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_sdk::{
    error::OTelSdkResult,
    logs::{LogProcessor, SdkLogRecord, SdkLoggerProvider},
    metrics::{SdkMeterProvider, Temporality, data::ResourceMetrics, exporter::PushMetricExporter},
};
use parking_lot::Mutex;
use poolscope_exporters::otel;

use crate::support::{
    pools::{self, Used},
    scrape::{Values, assert_between, scrape},
    translate,
};

/// Keeps the latest values of one pool.
#[derive(Clone)]
struct Meters(&'static str, Temporality, Arc<Mutex<Values>>);

impl Meters {
    fn provider(pool: &'static str, temporality: Temporality) -> (SdkMeterProvider, Self) {
        let meters = Self(pool, temporality, Arc::default());
        (SdkMeterProvider::builder().with_periodic_exporter(meters.clone()).build(), meters)
    }
}

impl PushMetricExporter for Meters {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        let request = ExportMetricsServiceRequest::from(metrics);
        let metrics = &request.resource_metrics[0].scope_metrics[0].metrics;
        *self.2.lock() = translate::values(metrics, self.0);
        Ok(())
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        Ok(())
    }

    fn temporality(&self) -> Temporality {
        self.1
    }
}

#[derive(Debug, Clone, Default)]
struct Logs(Arc<Mutex<Vec<SdkLogRecord>>>);

impl Logs {
    fn has(&self, pool: &'static str) -> bool {
        let names_it = |(_, value): &(_, AnyValue)| *value == AnyValue::from(pool);
        self.0.lock().iter().any(|record| record.attributes_iter().any(names_it))
    }
}

impl LogProcessor for Logs {
    fn emit(&self, record: &mut SdkLogRecord, _: &InstrumentationScope) {
        self.0.lock().push(record.clone());
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }
}

#[test]
fn the_applications_providers_get_metrics_and_findings_until_detached() {
    let (provider, meters) = Meters::provider("provided", Temporality::Cumulative);
    let logs = Logs::default();
    let loggers = SdkLoggerProvider::builder().with_log_processor(logs.clone()).build();
    let attachment = otel::attach(&provider, &loggers);

    let _pool = Used::new("provided");
    let before = scrape("provided");
    provider.force_flush().unwrap();
    assert_between(&before, &meters.2.lock(), &scrape("provided"));

    attachment.detach();
    let _later = Used::new("detached");
    assert!(logs.has("provided") && !logs.has("detached"));
}

#[test]
fn a_delta_provider_gets_each_checkout_once() {
    let (provider, meters) = Meters::provider("delta", Temporality::Delta);
    otel::attach_metrics(&provider);
    let recorder = pools::recorder("delta");
    for checkouts in [7, 2] {
        (0..checkouts).for_each(|_| drop(pools::check_out(&recorder)));
        recorder.connected(None);
        provider.force_flush().unwrap();
        let values = meters.2.lock();
        assert_eq!(values["db_client_connection_use_time_seconds_count"], f64::from(checkouts));
        assert_eq!(values["poolscope_connection_opened_total"], 1.0);
    }
}
