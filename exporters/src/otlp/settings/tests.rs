//! Settings are only read here: nothing connects.

use super::*;
use crate::otlp::builder;

const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const PROTOCOL: &str = "OTEL_EXPORTER_OTLP_PROTOCOL";

fn resolve(builder: Builder, variables: &[(&str, &str)]) -> Result<Settings, Error> {
    let find = |name: &str| Some(variables.iter().find(|(key, _)| *key == name)?.1.to_owned());
    Settings::resolve(&builder, &find)
}

fn urls(builder: Builder, variables: &[(&str, &str)]) -> [String; 2] {
    let settings = resolve(builder, variables).unwrap();
    [settings.metrics, settings.logs].map(|route| route.unwrap().url.to_string())
}

fn refusal(builder: Builder, variables: &[(&str, &str)]) -> String {
    resolve(builder, variables).err().expect("a refusal").to_string()
}

#[test]
fn the_defaults_are_the_standard_ports_of_this_machine() {
    let over_http = ["http://localhost:4318/v1/metrics", "http://localhost:4318/v1/logs"];
    assert_eq!(urls(builder(), &[]), over_http);
    assert_eq!(urls(builder(), &[(ENDPOINT, " ")]), over_http);
    assert_eq!(urls(builder(), &[(PROTOCOL, "GRPC")]), ["http://localhost:4317/"; 2]);
    let settings = resolve(builder(), &[]).unwrap();
    assert_eq!(settings.interval, Duration::from_secs(15));
    assert_eq!(settings.metrics.unwrap().timeout, Some(Duration::from_secs(10)));
}

#[test]
fn code_wins_over_a_signals_variable_which_wins_over_the_shared_one() {
    let variables = [
        (ENDPOINT, "http://a.test/otlp/"),
        ("OTEL_EXPORTER_OTLP_LOGS_ENDPOINT", "http://b.test/in"),
    ];
    assert_eq!(urls(builder(), &variables), ["http://a.test/otlp/v1/metrics", "http://b.test/in"]);
    assert_eq!(
        urls(builder().endpoint("http://c.test"), &variables),
        ["http://c.test/v1/metrics", "http://c.test/v1/logs"]
    );
}

#[test]
fn an_endpoint_is_taken_as_people_type_it() {
    for (typed, logs) in [
        ("localhost:4318", "http://localhost:4318/v1/logs"),
        ("a.test:4318", "https://a.test:4318/v1/logs"),
        ("\"http://a.test\"\r", "http://a.test/v1/logs"),
        ("HTTP://a.test/v1/metrics", "http://a.test/v1/logs"),
        ("http://[::1]:1?tenant=7", "http://[::1]:1/v1/logs?tenant=7"),
    ] {
        assert_eq!(urls(builder(), &[(ENDPOINT, typed)])[1], logs);
    }
    let insecure = [(ENDPOINT, "a.test:1"), ("OTEL_EXPORTER_OTLP_INSECURE", "True")];
    assert_eq!(urls(builder(), &insecure)[1], "http://a.test:1/v1/logs");
}

#[test]
fn times_are_milliseconds_unless_they_have_a_unit() {
    for typed in ["2500", "2500.0", "2.5s"] {
        let settings = resolve(builder(), &[("OTEL_METRIC_EXPORT_INTERVAL", typed)]).unwrap();
        assert_eq!(settings.interval, Duration::from_millis(2500), "{typed}");
    }
}

#[test]
fn the_standard_switches_turn_signals_off() {
    let on = |variable| {
        let settings = resolve(builder(), &[variable]).unwrap();
        [settings.metrics.is_some(), settings.logs.is_some()]
    };
    assert_eq!(on(("OTEL_SDK_DISABLED", "TRUE")), [false, false]);
    assert_eq!(on(("OTEL_SDK_DISABLED", "false")), [true, true]);
    assert_eq!(on(("OTEL_METRICS_EXPORTER", "none")), [false, true]);
    assert_eq!(on(("OTEL_LOGS_EXPORTER", "none")), [true, false]);
    assert_eq!(on(("OTEL_METRICS_EXPORTER", "prometheus,console")), [false, true]);
    assert_eq!(on(("OTEL_LOGS_EXPORTER", "console, OTLP")), [true, true]);
}

#[test]
fn a_timeout_of_zero_is_none() {
    let in_variable = resolve(builder(), &[("OTEL_EXPORTER_OTLP_TIMEOUT", "0")]);
    for settings in [in_variable, resolve(builder().timeout(Duration::ZERO), &[])] {
        assert_eq!(settings.unwrap().logs.unwrap().timeout, None);
    }
}

#[test]
fn a_variables_header_is_decoded_and_wins_over_the_one_in_code() {
    let builder = builder().header("x-team", "code").header("x-share", "100%25");
    let listed = [("OTEL_EXPORTER_OTLP_HEADERS", " X-Team = a%2Cb ,key=YQ==%0A,empty=,")];
    let headers = resolve(builder, &listed).unwrap().logs.unwrap().headers;
    assert_eq!(["x-team", "x-share", "key"].map(|name| &headers[name]), ["a,b", "100%25", "YQ=="]);
    assert_eq!(headers.len(), 3);
}

#[test]
fn a_bad_variable_is_refused_by_name() {
    for (name, value, advice) in [
        (ENDPOINT, "ftp://a.test", "expected a URL"),
        (ENDPOINT, "http://a b", "expected a URL"),
        (ENDPOINT, "http://a.test:99999", "expected a URL"),
        (ENDPOINT, "http://:4318", "expected a URL"),
        (PROTOCOL, "smtp", "expected http/protobuf or grpc"),
        ("OTEL_EXPORTER_OTLP_LOGS_TIMEOUT", "soon", "expected milliseconds"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "-5", "expected milliseconds"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "a=b,Authorization: Bearer x=", "name=value pairs"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "brotli", "expected gzip or none"),
        ("OTEL_EXPORTER_OTLP_CLIENT_KEY", "key.pem", "set together"),
    ] {
        let refusal = refusal(builder(), &[(name, value)]);
        assert!(refusal.contains(name) && refusal.contains(advice), "{refusal}");
    }
    assert!(refusal(builder().interval(Duration::ZERO), &[]).contains("interval: must be more"));
    assert!(refusal(builder().endpoint(""), &[]).contains("endpoint: expected a URL"));
}

#[test]
fn no_secret_is_written_out() {
    for builder in [
        builder().endpoint("https://shop:hunter2@a.test"),
        builder().endpoint("shop:hunter2@a.test/ x"),
        builder().header("authorization", "hunter2\nx"),
        builder().header("authorization: hunter2", ""),
    ] {
        let written = format!("{builder:?} {}", refusal(builder.clone(), &[]));
        assert!(!written.contains("hunter2"), "{written}");
    }
}
