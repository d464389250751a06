//! Lets the SDK's periodic reader, whose thread has no runtime, export through a link.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest as Request;
use opentelemetry_sdk::{
    error::{OTelSdkError, OTelSdkResult},
    metrics::{Temporality, data::ResourceMetrics, exporter::PushMetricExporter},
};

use super::{
    background::Background,
    link::{GaveUp, Link},
    signal::Signal,
};

pub(super) struct Metrics {
    pub(super) link: Link,
    pub(super) temporality: Temporality,
    pub(super) background: Arc<Background>,
}

impl PushMetricExporter for Metrics {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        let request = Request::from(metrics);
        let delivery = self.link.deliver(&request, self.link.timeout());
        match self.background.run(delivery).unwrap_or(Err(GaveUp)) {
            Ok(0) => return Ok(()),
            // The next export does not make up for deltas.
            Err(GaveUp) if self.temporality != Temporality::Cumulative => {
                Request::lost().fetch_add(request.items(), Relaxed);
            }
            Ok(_) | Err(GaveUp) => {}
        }
        Err(OTelSdkError::InternalFailure("the collector did not take all metrics".to_owned()))
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        Ok(())
    }

    fn temporality(&self) -> Temporality {
        self.temporality
    }
}
