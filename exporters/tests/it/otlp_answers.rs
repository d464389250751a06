//! What the exporter does on each answer that the OTLP specification describes.
//!
//! Each test has a process of its own, so that it sees only its own findings, counts and warnings.

use std::time::Duration;

use poolscope_exporters::{
    otlp::{Error, Protocol},
    prometheus,
};
use poolscope_instrument::recorder::Recorder;
use poolscope_test_support::wait_until;

use crate::support::{
    application,
    collector::{Collector, Hint, Mood, PROTOCOLS, invalid, unavailable},
    pools,
};

const ONLY_LOGS: &str = "OTEL_METRICS_EXPORTER";
const ONLY_METRICS: &str = "OTEL_LOGS_EXPORTER";

/// Runs `test` for each protocol in an application with one signal, and gives their stderr.
fn alone(signal: &str, test: impl FnOnce(Protocol)) -> Vec<String> {
    if let Some(role) = application::role() {
        test(PROTOCOLS[role.parse::<usize>().unwrap()]);
        return Vec::new();
    }
    let run = |role| application::stderr(application::command(role).env(signal, "none"));
    ["0", "1"].map(run).into()
}

fn collector(protocol: Protocol, mood: Mood) -> Collector {
    let collector = Collector::start(protocol);
    collector.state().mood = mood;
    collector
}

/// Makes one finding.
fn time_out(name: &str) -> Recorder {
    let recorder = pools::recorder(name);
    recorder.timed_out(pools::wait(&recorder));
    poolscope_instrument::flush();
    recorder
}

fn dropped(record: &str) -> u64 {
    let series = format!("poolscope_dropped_total{{poolscope_record=\"{record}\"}} ");
    prometheus::render().lines().find_map(|line| line.strip_prefix(&series)?.parse().ok()).unwrap()
}

#[test]
fn rejected_log_records_are_counted_and_warned_of_and_not_sent_again() {
    let logs = alone(ONLY_LOGS, |protocol| {
        let collector = collector(protocol, Mood::Partial(1));
        let exporter = collector.exporter().header("authorization", "Bearer hunter2");
        let _exporter = exporter.start().unwrap();
        let mut pools = Vec::new();
        for count in 1..=2 {
            pools.push(time_out(&format!("pool {count}")));
            wait_until("the record to be counted", || dropped("log") == count);
        }
        assert_eq!(collector.state().turned_away.len(), 2);
    });
    for log in logs {
        let warning = "rejected 1 of 1 log records sent over OTLP: over quota for key ***";
        assert!(log.matches(warning).count() == 1 && !log.contains("hunter2"), "{log}");
    }
}

#[test]
fn rejected_data_points_are_counted_and_warned_of_and_fail_the_shutdown() {
    let logs = alone(ONLY_METRICS, |protocol| {
        let collector = collector(protocol, Mood::Partial(2));
        let error = collector.exporter().start().unwrap().shutdown().unwrap_err();
        assert!(matches!(error, Error::Undelivered { metrics: true, findings: 0, .. }), "{error}");
        assert_eq!((dropped("point"), collector.state().arrivals.len()), (2, 1));
    });
    logs.iter().for_each(|log| assert!(log.contains("rejected 2 of 5 data points"), "{log}"));
}

#[test]
fn a_warning_with_nothing_rejected_is_passed_on() {
    let logs = alone(ONLY_METRICS, |protocol| {
        let collector = collector(protocol, Mood::Partial(0));
        collector.exporter().start().unwrap().shutdown().unwrap();
        assert_eq!(dropped("point"), 0);
    });
    logs.iter().for_each(|log| assert!(log.contains("and warns: over quota"), "{log}"));
}

#[test]
fn a_refusal_is_counted_and_warned_of_with_its_status_and_reason() {
    let logs = alone(ONLY_METRICS, |protocol| {
        let collector = collector(protocol, Mood::Refusing(invalid(protocol)));
        collector.exporter().start().unwrap().shutdown().unwrap_err();
        assert_eq!(dropped("point"), 5);
    });
    for (log, status) in logs.iter().zip(["HTTP 400 Bad Request", "gRPC InvalidArgument"]) {
        assert!(log.contains(&format!("{status}: over quota")), "{log}");
    }
}

#[test]
fn only_the_retryable_codes_are_retried() {
    alone(ONLY_METRICS, |protocol| {
        let (codes, retryable): (Vec<u16>, &[u16]) = match protocol {
            Protocol::Grpc => ((1..=16).collect(), &[1, 4, 10, 11, 14, 15]),
            _ => {
                let codes = [307, 400, 401, 403, 404, 408, 413, 429, 500, 501, 502, 503, 504];
                (codes.into(), &[429, 502, 503, 504])
            }
        };
        for code in codes {
            let collector = collector(protocol, Mood::Refusing(code));
            collector.exporter().start().unwrap().shutdown().unwrap_err();
            let requests = collector.state().arrivals.len();
            assert!(requests > 0);
            assert_eq!(requests > 1, retryable.contains(&code), "{code}: {requests} requests");
        }
    });
}

/// Each way in which a collector can ask for a second's pause.
fn throttles(protocol: Protocol) -> [Mood; 2] {
    let exhausted = if protocol == Protocol::Grpc { 8 } else { 429 };
    [
        Mood::Throttling(exhausted, Hint::Seconds(1)),
        Mood::Throttling(unavailable(protocol), Hint::Date(1)),
    ]
}

/// A lower bound, which no slowness can break.
fn assert_paused(collector: &Collector) {
    let state = collector.state();
    let throttled = state.arrivals.windows(2).filter(|pair| pair[0].1 != Mood::Accepting);
    let shortest = throttled.map(|pair| pair[1].0 - pair[0].0).min();
    assert!(shortest >= Some(Duration::from_secs(1)), "{shortest:?}");
}

#[test]
fn a_finding_waits_as_long_as_the_collector_asks() {
    alone(ONLY_LOGS, |protocol| {
        for mood in throttles(protocol) {
            let (collector, name) = (collector(protocol, mood), format!("{mood:?}"));
            let _exporter = collector.exporter().start().unwrap();
            let _pool = time_out(&name);
            wait_until("the refusal", || collector.has_turned_away(&name));
            collector.state().mood = Mood::Accepting;
            wait_until("the finding", || collector.finding(&name).is_some());
            assert_paused(&collector);
        }
    });
}

#[test]
fn the_pause_holds_for_later_exports_of_metrics_too() {
    alone(ONLY_METRICS, |protocol| {
        for mood in throttles(protocol) {
            let collector = collector(protocol, mood);
            let _exporter =
                collector.exporter().interval(Duration::from_millis(10)).start().unwrap();
            wait_until("the refusal", || !collector.state().arrivals.is_empty());
            collector.state().mood = Mood::Accepting;
            wait_until("the metrics", || !collector.state().metrics.is_empty());
            assert_paused(&collector);
        }
        // Longer than the timeout, so the export that was refused is over at once.
        let collector =
            collector(protocol, Mood::Throttling(unavailable(protocol), Hint::Seconds(900)));
        let exporter = collector.exporter().interval(Duration::from_millis(10)).start().unwrap();
        wait_until("the refusal", || !collector.state().arrivals.is_empty());
        collector.state().mood = Mood::Accepting;
        exporter.shutdown().unwrap_err();
        assert_eq!(collector.state().arrivals.len(), 1);
    });
}
