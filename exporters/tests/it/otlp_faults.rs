//! Export to a collector that is down, slow or refusing.

use std::time::Duration;

use poolscope_exporters::{
    otlp::{Builder, Error, Exporter, Protocol},
    prometheus,
};
use poolscope_instrument::recorder::Recorder;
use poolscope_test_support::{Proxy, wait_until};

use crate::support::{
    collector::{Collector, Mood, PROTOCOLS, invalid, unavailable},
    pools,
};

fn start_eagerly(builder: Builder) -> Exporter {
    builder.interval(Duration::from_millis(300)).timeout(Duration::from_secs(2)).start().unwrap()
}

/// Makes 1,000 checkouts and a finding, none of which may wait for the collector.
fn work(name: &str) -> Recorder {
    let recorder = pools::recorder(name);
    (0..1000).for_each(|_| drop(pools::check_out(&recorder)));
    recorder.timed_out(pools::wait(&recorder));
    poolscope_instrument::flush();
    recorder
}

fn wait_for_all_the_work(collector: &Collector, name: &str) {
    wait_until("the metrics", || {
        collector.values(name).get("db_client_connection_use_time_seconds_count") == Some(&1000.0)
    });
    wait_until("the finding", || collector.finding(name).is_some());
}

#[test]
fn nothing_is_lost_when_the_collector_starts_late() {
    for protocol in PROTOCOLS {
        let name = format!("late {protocol:?}");
        let collector = Collector::down(protocol);
        let exporter = start_eagerly(collector.exporter());
        let _recorder = work(&name);
        // Gives the first exporter the time to fail too.
        start_eagerly(collector.exporter()).shutdown().unwrap_err();
        let collector = collector.listen();
        wait_for_all_the_work(&collector, &name);
        drop(exporter);
    }
}

#[test]
fn nothing_is_lost_while_the_collector_hangs_or_is_unavailable() {
    for protocol in PROTOCOLS {
        for mood in [Mood::Hanging, Mood::Refusing(unavailable(protocol))] {
            let name = format!("{mood:?} {protocol:?}");
            let collector = Collector::start(protocol);
            collector.state().mood = mood;
            let _exporter = start_eagerly(collector.exporter());
            let _recorder = work(&name);
            wait_until("a finding to be turned away", || !collector.state().turned_away.is_empty());
            collector.state().mood = Mood::Accepting;
            wait_for_all_the_work(&collector, &name);
        }
    }
}

#[test]
fn a_link_that_died_silently_is_replaced() {
    for protocol in PROTOCOLS {
        let name = format!("silent {protocol:?}");
        let collector = Collector::start(protocol);
        let proxy = Proxy::start(collector.port());
        let through_proxy = format!("http://127.0.0.1:{}", proxy.port());
        let _exporter = start_eagerly(collector.exporter().endpoint(through_proxy));
        wait_until("the first export", || !collector.state().metrics.is_empty());
        proxy.go_silent();
        proxy.recover();
        let _recorder = work(&name);
        wait_for_all_the_work(&collector, &name);
    }
}

#[test]
fn a_rejected_finding_is_counted_and_does_not_hold_up_the_next() {
    for protocol in PROTOCOLS {
        let names = ["rejected", "next"].map(|name| format!("{name} {protocol:?}"));
        let collector = Collector::start(protocol);
        collector.state().mood = Mood::Refusing(invalid(protocol));
        let _exporter = collector.exporter().start().unwrap();
        let _rejected = work(&names[0]);
        wait_until("the rejection", || collector.has_turned_away(&names[0]));
        collector.state().mood = Mood::Accepting;
        let _next = work(&names[1]);
        wait_until("the next finding", || collector.finding(&names[1]).is_some());
        assert!(collector.finding(&names[0]).is_none());
        assert!(!prometheus::render().contains("poolscope_record=\"log\"} 0\n"));
    }
}

#[test]
fn shutdown_gives_up_on_a_hanging_collector_and_says_what_was_lost() {
    let collector = Collector::start(Protocol::HttpProtobuf);
    collector.state().mood = Mood::Hanging;
    let exporter = collector.exporter().timeout(Duration::from_secs(3600)).start().unwrap();
    let _recorder = work("abandoned");
    let error = exporter.shutdown().unwrap_err();
    assert!(matches!(error, Error::Undelivered { metrics: true, findings: 1.., .. }), "{error}");
}
