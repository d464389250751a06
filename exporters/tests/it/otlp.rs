//! Export to a collector that works.

use std::time::Duration;

use opentelemetry::{
    Context,
    trace::{SpanContext, TraceContextExt, TraceFlags, TraceState},
};
use opentelemetry_proto::tonic::{logs::v1::SeverityNumber, metrics::v1::metric::Data};
use poolscope_exporters::otlp::Protocol;
use poolscope_test_support::{wait_for, wait_until};

use crate::support::{
    certificates::Certificates,
    collector::{Collector, PROTOCOLS},
    pools::{self, AWKWARD_NAMES, Used},
    scrape::{assert_between, scrape},
    translate::attribute,
};

#[test]
fn both_transports_give_the_names_and_values_of_the_scrape() {
    for protocol in PROTOCOLS {
        let name = format!("{protocol:?} {}", AWKWARD_NAMES.concat());
        let pool = Used::new(&name);
        let collector = Collector::start(protocol);
        let exporter = collector.exporter().interval(Duration::from_millis(200)).start().unwrap();
        wait_until("the first export", || !collector.values(&name).is_empty());
        (0..100).for_each(|_| drop(pools::check_out(&pool.recorder)));

        let before = scrape(&name);
        exporter.shutdown().unwrap();
        assert_between(&before, &collector.values(&name), &scrape(&name));
    }
}

#[test]
fn the_nine_standard_metrics_have_their_specified_form() {
    let _pool = Used::new("standard");
    let collector = Collector::start(Protocol::HttpProtobuf);
    collector.exporter().start().unwrap().shutdown().unwrap();

    let state = collector.state();
    let standard = state.metrics.iter().filter_map(|metric| {
        let (instrument, attributes) = match metric.data.as_ref()? {
            Data::Sum(sum) if sum.is_monotonic => ("counter", &sum.data_points[0].attributes),
            Data::Sum(sum) => ("up-down", &sum.data_points[0].attributes),
            Data::Histogram(histogram) => ("histogram", &histogram.data_points[0].attributes),
            _ => return None,
        };
        let short = |name: &str| name.strip_prefix("db.client.connection.").map(str::to_owned);
        let mut keys = attributes.iter().map(|a| short(&a.key)).collect::<Option<Vec<_>>>()?;
        keys.sort();
        Some(format!("{} {instrument} {} {}", short(&metric.name)?, metric.unit, keys.join(",")))
    });
    let mut standard: Vec<_> = standard.collect();
    standard.sort();
    assert_eq!(
        standard,
        [
            "count up-down {connection} pool.name,state",
            "create_time histogram s pool.name",
            "idle.max up-down {connection} pool.name",
            "idle.min up-down {connection} pool.name",
            "max up-down {connection} pool.name",
            "pending_requests up-down {request} pool.name",
            "timeouts counter {timeout} pool.name",
            "use_time histogram s pool.name",
            "wait_time histogram s pool.name",
        ]
    );
    let instance = attribute(&state.resources[0], "service.instance.id").unwrap();
    assert!(instance.ends_with(&format!(":{}", std::process::id())), "{instance}");
}

#[test]
fn a_finding_is_a_log_record_with_its_line_stack_and_trace() {
    for protocol in PROTOCOLS {
        let name = format!("traced {protocol:?} {}", AWKWARD_NAMES.concat());
        let collector = Collector::start(protocol);
        let _exporter = collector.exporter().start().unwrap();
        let recorder = pools::recorder(&name);
        let (flags, state) = (TraceFlags::SAMPLED, TraceState::NONE);
        let span = SpanContext::new(0xabc.into(), 0xde.into(), flags, false, state);
        let in_span = Context::new().with_remote_span_context(span).attach();
        let (_leaked, line) = (pools::leak(&recorder), line!());
        drop(in_span);

        let record = wait_for("the finding", || collector.finding(&name));
        let text = |name| attribute(&record.attributes, name).unwrap();
        assert_eq!(text("poolscope.kind"), "long-hold");
        assert_eq!(record.severity_number(), SeverityNumber::Warn);
        assert_eq!(text("code.file.path"), file!());
        assert_eq!(text("code.line.number"), line.to_string());
        assert!(text("code.function.name").contains("a_finding_is_a_log_record"));
        assert!(text("code.stacktrace").contains(&format!("{}:{line}\n", file!())));
        assert!(text("poolscope.evidence").contains("held_ms"));
        assert_eq!(record.trace_id, 0xabc_u128.to_be_bytes());
        assert_eq!(record.span_id, 0xde_u64.to_be_bytes());
    }
}

#[test]
fn dropping_the_exporter_flushes_even_inside_a_runtime_and_after_the_pool() {
    for protocol in PROTOCOLS {
        let name = format!("flushed {protocol:?}");
        let collector = Collector::start(protocol);
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(async {
            let _exporter = collector.exporter().start().unwrap();
            let recorder = pools::recorder(&name);
            recorder.timed_out(pools::wait(&recorder));
        });
        assert_eq!(collector.values(&name)["db_client_connection_timeouts_total"], 1.0);
        assert_eq!(collector.finding(&name).unwrap().trace_id, [0u8; 0]);
    }
}

#[test]
fn a_dropped_pool_stops_sending_gauges() {
    let collector = Collector::start(Protocol::Grpc);
    let _exporter = collector.exporter().interval(Duration::from_millis(200)).start().unwrap();
    let pool = Used::new("departed");
    let has = |name: &str| collector.values("departed").contains_key(name);
    wait_until("the pool to show", || has("poolscope_pool_size"));
    drop(pool);
    wait_until("the pool to go", || !has("poolscope_pool_size"));
    assert!(!has("poolscope_pool_oldest_hold_seconds") && has("poolscope_connection_opened_total"));
}

#[test]
fn tls_checks_both_ends() {
    let (ours, strangers) = (Certificates::new(), Certificates::new());
    for protocol in PROTOCOLS {
        let collector = Collector::with_tls(protocol, &ours.acceptor);
        let export = |trusted: &Certificates, shown: &Certificates| {
            let builder = collector.exporter().certificate(trusted.file("authority.pem"));
            let builder =
                builder.client_certificate(shown.file("client.pem"), shown.file("client.key"));
            builder.header("X-Team", "100%25 shop").start().unwrap().shutdown()
        };
        export(&strangers, &ours).unwrap_err();
        export(&ours, &strangers).unwrap_err();
        assert!(collector.state().headers.is_empty());
        export(&ours, &ours).unwrap();
        assert_eq!(collector.state().headers[0]["x-team"], "100%25 shop");
    }
}

#[test]
fn a_bad_certificate_file_is_refused_at_the_start() {
    let (ours, strangers) = (Certificates::new(), Certificates::new());
    let collector = Collector::with_tls(Protocol::Grpc, &ours.acceptor);
    let trusting = |file: &str| collector.exporter().certificate(ours.file(file));
    let with_key = |key| trusting("authority.pem").client_certificate(ours.file("client.pem"), key);
    let key_text = std::fs::read_to_string(ours.file("client.key")).unwrap();
    for (builder, problem) in [
        (trusting("missing.pem"), "missing.pem cannot be read"),
        (trusting("client.key"), "client.key has no PEM certificate"),
        (with_key(ours.file("client.pem")), "client.pem has no unencrypted PEM private key"),
        (with_key(strangers.file("client.key")), "client.key cannot be used"),
        (with_key(key_text.into()), "expected the path of a file"),
    ] {
        let error = builder.start().unwrap_err().to_string();
        assert!(error.contains(problem) && !error.contains("BEGIN"), "{error}");
    }
}
