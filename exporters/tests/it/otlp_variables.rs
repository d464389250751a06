//! The `OTEL_*` variables. They belong to a whole process, so each test runs itself again as the
//! application.

use std::{env, process::Command, thread};

use poolscope_exporters::otlp::{self, Protocol};

use crate::support::{
    certificates::Certificates, collector::Collector, pools::Used, translate::attribute,
};

const AS_APPLICATION: &str = "TEST_AS_APPLICATION";
const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const PROTOCOLS: [(Protocol, &str); 2] =
    [(Protocol::HttpProtobuf, "http/protobuf"), (Protocol::Grpc, "grpc")];

/// Starts export, if this process is the application.
fn start_as_application() -> Option<otlp::Exporter> {
    env::var_os(AS_APPLICATION)?;
    assert!(env::var(ENDPOINT).unwrap().starts_with("https://127.0.0.1:"));
    Some(otlp::start().unwrap())
}

/// The running test, as an application that sends to `collector` and trusts `certificates`.
fn application(collector: &Collector, protocol: &str, certificates: &Certificates) -> Command {
    let mut application = Command::new(env::current_exe().unwrap());
    application.args(["--exact", thread::current().name().unwrap()]);
    let inherited = env::vars_os().map(|(name, _)| name);
    for name in inherited.filter(|name| name.as_encoded_bytes().starts_with(b"OTEL_")) {
        application.env_remove(name);
    }
    application
        .env(AS_APPLICATION, "1")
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
