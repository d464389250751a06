//! The names that dashboards and alerts rely on. More may come; none may go or change.

use std::collections::BTreeSet;

use opentelemetry_proto::tonic::{common::v1::KeyValue, metrics::v1::metric::Data};
use poolscope_exporters::{otlp::Protocol, prometheus};
use poolscope_test_support::wait_for;

use crate::support::{
    collector::Collector,
    pools::{self, Used},
    scrape::{self, exchange},
};

/// The instrument, name and unit over OTLP, the name in Prometheus, and any attribute of its own.
const METRICS: &str = "\
up-down   db.client.connection.count            {connection} db_client_connection_count db.client.connection.state
up-down   db.client.connection.idle.max         {connection} db_client_connection_idle_max
up-down   db.client.connection.idle.min         {connection} db_client_connection_idle_min
up-down   db.client.connection.max              {connection} db_client_connection_max
up-down   db.client.connection.pending_requests {request}    db_client_connection_pending_requests
counter   db.client.connection.timeouts         {timeout}    db_client_connection_timeouts_total
histogram db.client.connection.create_time      s            db_client_connection_create_time_seconds
histogram db.client.connection.wait_time        s            db_client_connection_wait_time_seconds
histogram db.client.connection.use_time         s            db_client_connection_use_time_seconds
up-down   poolscope.pool.size                   {slot}       poolscope_pool_size
up-down   poolscope.pool.slots                  {slot}       poolscope_pool_slots poolscope.phase
gauge     poolscope.pool.oldest_hold            s            poolscope_pool_oldest_hold_seconds
up-down   poolscope.pool.overdue_holders        {holder}     poolscope_pool_overdue_holders
gauge     poolscope.pool.wait_streak            s            poolscope_pool_wait_streak_seconds
counter   poolscope.pool.long_wait_streaks      {streak}     poolscope_pool_long_wait_streaks_total
counter   poolscope.pool.cancelled_requests     {request}    poolscope_pool_cancelled_requests_total
up-down   poolscope.pool.problem                {pool}       poolscope_pool_problem poolscope.kind
gauge     poolscope.pool.age                    s            poolscope_pool_age_seconds
counter   poolscope.connection.opened           {connection} poolscope_connection_opened_total
counter   poolscope.connection.closed           {connection} poolscope_connection_closed_total poolscope.reason
counter   poolscope.connection.failures         {attempt}    poolscope_connection_failures_total
counter   poolscope.findings                    {finding}    poolscope_findings_total poolscope.kind
up-down   poolscope.site.holders                {holder}     poolscope_site_holders poolscope.site
counter   poolscope.site.slot_time              s            poolscope_site_slot_time_seconds_total poolscope.site
counter   poolscope.dropped                     {record}     poolscope_dropped_total poolscope.record";

const LABEL_VALUES: &[(&str, &str)] = &[
    ("db_client_connection_count", "idle used"),
    ("poolscope_pool_slots", "connecting validating idle held returning closing untracked"),
    (
        "poolscope_connection_closed_total",
        "broken lifetime idle surplus dirty evicted detached reclaimed cleared other",
    ),
    (
        "poolscope_findings_total",
        "long-hold never-returned nested-acquire deadlock dirty-return connect-failing stuck-slot \
         blocked-runtime runtime-gone undersized duplicate-pools waiting slow-acquire no-idle timeout",
    ),
];

const POOL: &str = "db.client.connection.pool.name";
const LOG_ATTRIBUTES: &str = "db.client.connection.pool.name code.file.path code.line.number \
    code.function.name code.stacktrace poolscope.kind poolscope.advice poolscope.id \
    poolscope.count poolscope.status poolscope.evidence poolscope.cause";

struct Released {
    instrument: &'static str,
    name: &'static str,
    unit: &'static str,
    in_prometheus: &'static str,
    attributes: Vec<&'static str>,
}

fn released() -> impl Iterator<Item = Released> {
    METRICS.lines().map(|line| {
        let mut words = line.split_whitespace();
        let [instrument, name, unit, in_prometheus] = [(); 4].map(|()| words.next().unwrap());
        let attributes = words.chain((name != "poolscope.dropped").then_some(POOL)).collect();
        Released { instrument, name, unit, in_prometheus, attributes }
    })
}

fn keys(attributes: &[KeyValue]) -> BTreeSet<&str> {
    attributes.iter().map(|attribute| attribute.key.as_str()).collect()
}

#[test]
fn prometheus_has_every_name_type_label_and_route() {
    let pool = Used::new("released scrape");
    let _leaked = pools::leak(&pool.recorder);
    let endpoint = prometheus::serve(0).unwrap();
    let text = scrape::get(endpoint.local_addr());
    for Released { instrument, in_prometheus: name, attributes, .. } in released() {
        let kind = match instrument {
            _ if name == "db_client_connection_count" => "untyped",
            "up-down" => "gauge",
            other => other,
        };
        assert!(text.contains(&format!("# TYPE {name} {kind}\n")), "{name} is no {kind}");
        let start = format!("{name}{}{{", if kind == "histogram" { "_bucket" } else { "" });
        let labels = scrape::names(text.lines().find(|l| l.starts_with(&start)).expect(name));
        for attribute in attributes {
            assert!(labels.contains(&attribute.replace('.', "_")), "{name} lacks {attribute}");
        }
    }
    let series = scrape::values(&text, "released scrape");
    for (name, values) in LABEL_VALUES {
        for value in values.split(' ') {
            assert!(series.contains_key(&format!("{name}{{{value}}}")), "{name} lacks {value}");
        }
    }
    for route in ["GET /", "GET /metrics", "GET /metrics/", "HEAD /metrics"] {
        let request = format!("{route} HTTP/1.1\r\n\r\n");
        let response = exchange(endpoint.local_addr(), request.as_bytes());
        assert!(response.starts_with("HTTP/1.1 200"), "{route}: {response}");
    }
    endpoint.stop();
}

#[test]
fn otlp_has_every_name_instrument_unit_and_attribute() {
    let collector = Collector::start(Protocol::HttpProtobuf);
    let exporter = collector.exporter().start().unwrap();
    let pool = Used::new("released export");
    let _leaked = pools::leak(&pool.recorder);
    // A timeout, which alone has a cause.
    let record = wait_for("the finding", || collector.finding("released export"));
    exporter.shutdown().unwrap();

    assert_eq!(record.event_name, "poolscope.finding");
    for attribute in LOG_ATTRIBUTES.split(' ') {
        assert!(keys(&record.attributes).contains(attribute), "a finding lacks {attribute}");
    }
    let state = collector.state();
    for Released { instrument, name, unit, attributes, .. } in released() {
        let metric = state.metrics.iter().find(|metric| metric.name == name).expect(name);
        let (found, point) = match metric.data.as_ref().unwrap() {
            Data::Sum(sum) if sum.is_monotonic => ("counter", &sum.data_points[0].attributes),
            Data::Sum(sum) => ("up-down", &sum.data_points[0].attributes),
            Data::Gauge(gauge) => ("gauge", &gauge.data_points[0].attributes),
            Data::Histogram(histogram) => ("histogram", &histogram.data_points[0].attributes),
            other => panic!("{name} is {other:?}"),
        };
        assert_eq!((found, &*metric.unit), (instrument, unit), "{name}");
        assert!(attributes.iter().all(|key| keys(point).contains(key)), "{name}: {point:?}");
    }
}
