//! What differs between a request of metrics and one of logs.

use std::sync::atomic::AtomicU64;

use opentelemetry_proto::tonic::{
    collector::{
        logs::v1::{ExportLogsServiceRequest, ExportLogsServiceResponse},
        metrics::v1::{ExportMetricsServiceRequest, ExportMetricsServiceResponse},
    },
    metrics::v1::metric::Data,
};
use prost::Message;

use crate::series::UNSENT;

pub(super) trait Signal: Message + Clone + 'static {
    type Response: Message + Default + 'static;

    #[cfg(feature = "otlp-grpc")]
    const GRPC_METHOD: &str;
    /// What a request is made of, in the plural.
    const ITEMS: &str;

    fn items(&self) -> u64;

    /// Where its lost items are counted.
    fn lost() -> &'static AtomicU64;

    /// How many items the collector rejected of a request that it took, and what it said.
    fn partial_success(response: Self::Response) -> Option<(i64, String)>;
}

impl Signal for ExportLogsServiceRequest {
    type Response = ExportLogsServiceResponse;

    #[cfg(feature = "otlp-grpc")]
    const GRPC_METHOD: &str = "/opentelemetry.proto.collector.logs.v1.LogsService/Export";
    const ITEMS: &str = "log records";

    fn items(&self) -> u64 {
        let scopes = self.resource_logs.iter().flat_map(|resource| &resource.scope_logs);
        scopes.map(|scope| scope.log_records.len() as u64).sum()
    }

    fn lost() -> &'static AtomicU64 {
        &UNSENT.logs
    }

    fn partial_success(response: Self::Response) -> Option<(i64, String)> {
        response.partial_success.map(|part| (part.rejected_log_records, part.error_message))
    }
}

impl Signal for ExportMetricsServiceRequest {
    type Response = ExportMetricsServiceResponse;

    #[cfg(feature = "otlp-grpc")]
    const GRPC_METHOD: &str = "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export";
    const ITEMS: &str = "data points";

    fn items(&self) -> u64 {
        let scopes = self.resource_metrics.iter().flat_map(|resource| &resource.scope_metrics);
        let all = scopes.flat_map(|scope| &scope.metrics).filter_map(|metric| metric.data.as_ref());
        let points = all.map(|data| match data {
            Data::Gauge(gauge) => gauge.data_points.len(),
            Data::Sum(sum) => sum.data_points.len(),
            Data::Histogram(histogram) => histogram.data_points.len(),
            Data::ExponentialHistogram(histogram) => histogram.data_points.len(),
            Data::Summary(summary) => summary.data_points.len(),
        });
        points.sum::<usize>() as u64
    }

    fn lost() -> &'static AtomicU64 {
        &UNSENT.points
    }

    fn partial_success(response: Self::Response) -> Option<(i64, String)> {
        response.partial_success.map(|part| (part.rejected_data_points, part.error_message))
    }
}
