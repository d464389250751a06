//! The `OTEL_*` variables. They belong to a whole process, so each test runs itself again as the
//! application.

use std::{env, process::Command};

use opentelemetry_proto::tonic::metrics::v1::{AggregationTemporality, metric::Data};
use poolscope_exporters::otlp::{self, Protocol};

use crate::support::{
    application, certificates::Certificates, collector::Collector, pools::Used,
    translate::attribute,
};

const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const PROTOCOLS: [(Protocol, &str); 2] =
    [(Protocol::HttpProtobuf, "http/protobuf"), (Protocol::Grpc, "grpc")];

/// Starts export, if this process is the application.
fn start_as_application() -> Option<otlp::Exporter> {
    application::role()?;
    assert!(env::var(ENDPOINT).unwrap().contains("://127.0.0.1:"));
    Some(otlp::start().unwrap())
}

/// The running test, as an application that sends to `collector` and trusts `certificates`.
fn application(collector: &Collector, protocol: &str, certificates: &Certificates) -> Command {
    let mut application = application::command("exporter");
    application
        .env(ENDPOINT, collector.url())
        .env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol)
        .env("OTEL_EXPORTER_OTLP_CERTIFICATE", certificates.file("authority.pem"));
    application
}

#[test]
fn the_standard_variables_set_everything_up() {
    if let Some(_exporter) = start_as_application() {
        return drop(Used::new("orders"));
    }
    let certificates = Certificates::new();
    for ((protocol, name), encoding) in
        PROTOCOLS.into_iter().zip(["content-encoding", "grpc-encoding"])
    {
        let collector = Collector::with_tls(protocol, &certificates.acceptor);
        let mut application = application(&collector, name, &certificates);
        application
            .env("OTEL_EXPORTER_OTLP_HEADERS", "x-team=web%20shop")
            .env("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip")
            .env("OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE", certificates.file("client.pem"))
            .env("OTEL_EXPORTER_OTLP_CLIENT_KEY", certificates.file("client.key"))
            .env("OTEL_SERVICE_NAME", "shop")
            .env("OTEL_RESOURCE_ATTRIBUTES", "service.instance.id=web-1");
        crate::support::run(&mut application).unwrap();

        let values = collector.values("orders");
        assert_eq!(values["db_client_connection_use_time_seconds_count"], 252.0);
        assert!(collector.finding("orders").is_some());
        let state = collector.state();
        assert!(state.headers.iter().all(|h| h["x-team"] == "web shop" && h[encoding] == "gzip"));
        for resource in &state.resources {
            assert_eq!(attribute(resource, "service.name").unwrap(), "shop");
            assert_eq!(attribute(resource, "service.instance.id").unwrap(), "web-1");
        }
    }
}

#[test]
fn a_failing_export_names_its_cause_on_stderr_and_the_application_ends_well() {
    if start_as_application().is_some() {
        return;
    }
    let (ours, strangers) = (Certificates::new(), Certificates::new());
    for (protocol, name) in PROTOCOLS {
        let collector = Collector::with_tls(protocol, &strangers.acceptor);
        let output = application(&collector, name, &ours).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{stderr}");
        let warning = format!("cannot send OTLP metrics to 127.0.0.1:{}: ", collector.port());
        assert!(stderr.contains(&warning) && stderr.contains("peer certificate"), "{stderr}");
        assert!(stderr.contains("did not take the last metrics"), "{stderr}");
    }
}

/// What an application with these variables wrote on stderr, and what its collector got.
fn run_with(variables: &[(&str, &str)]) -> (String, Collector) {
    let collector = Collector::start(Protocol::HttpProtobuf);
    let mut application = application::command("exporter");
    application.env(ENDPOINT, collector.url()).envs(variables.iter().copied());
    (application::stderr(&mut application), collector)
}

#[test]
fn a_standard_value_that_we_lack_warns_and_falls_back() {
    if let Some(_exporter) = start_as_application() {
        return drop(Used::new("orders"));
    }
    let variables = [
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "zstd"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "0"),
    ];
    let (stderr, collector) = run_with(&variables);
    for (name, value) in variables {
        assert_eq!(stderr.matches(&format!("{name}={value}: ")).count(), 1, "{stderr}");
    }
    assert!(!collector.values("orders").is_empty() && collector.finding("orders").is_some());
}

#[test]
fn a_list_of_exporters_without_otlp_sends_nothing_of_that_signal() {
    if let Some(_exporter) = start_as_application() {
        return drop(Used::new("orders"));
    }
    let (stderr, collector) = run_with(&[("OTEL_METRICS_EXPORTER", "prometheus")]);
    assert!(stderr.contains("OTEL_METRICS_EXPORTER=prometheus: it does not name otlp"), "{stderr}");
    assert!(collector.state().metrics.is_empty() && collector.finding("orders").is_some());
}

#[test]
fn a_timeout_of_zero_lets_an_export_finish_and_deltas_can_be_asked_for() {
    if let Some(_exporter) = start_as_application() {
        return drop(Used::new("orders"));
    }
    let (_, collector) = run_with(&[
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "0"),
        ("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", "Delta"),
    ]);
    assert!(collector.finding("orders").is_some());
    let state = collector.state();
    let timeouts = state.metrics.iter().find(|metric| metric.name.ends_with(".timeouts")).unwrap();
    let Some(Data::Sum(sum)) = &timeouts.data else { panic!("{timeouts:?}") };
    assert_eq!(sum.aggregation_temporality(), AggregationTemporality::Delta);
}
