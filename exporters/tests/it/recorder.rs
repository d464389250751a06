//! Export into the application's own `metrics` recorder.

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use poolscope_exporters::prometheus::{self, Recording};
use poolscope_test_support::wait_until;

use crate::support::{
    application,
    pools::{self, AWKWARD_NAMES, Used},
    scrape::{self, assert_between, scrape},
};

fn record(builder: PrometheusBuilder) -> (Recording, PrometheusHandle) {
    let recorder = prometheus::with_buckets(builder).build_recorder();
    let handle = recorder.handle();
    (prometheus::record_into(recorder).unwrap(), handle)
}

#[test]
fn the_recorder_shows_what_the_endpoint_shows() {
    for recommended in [false, true] {
        let name = format!("recorded {recommended} {}", AWKWARD_NAMES.concat());
        let pool = Used::new(&name);
        let (recording, handle) =
            record(PrometheusBuilder::new().with_recommended_naming(recommended));
        wait_until("the first copy", || !scrape::values(&handle.render(), &name).is_empty());
        (0..100).for_each(|_| drop(pools::check_out(&pool.recorder)));

        let mut before = scrape(&name);
        recording.stop();
        let slot_times = before.iter_mut().filter(|(name, _)| name.contains("slot_time"));
        slot_times.for_each(|(_, seconds)| *seconds = seconds.floor());
        assert_between(&before, &scrape::values(&handle.render(), &name), &scrape(&name));
    }
}

#[test]
fn the_gauges_of_a_dropped_pool_go_to_zero() {
    let pool = Used::new("zeroed");
    let (recording, handle) = record(PrometheusBuilder::new());
    let value = |name: &str| scrape::values(&handle.render(), "zeroed").get(name).copied();
    wait_until("the pool to show", || value("poolscope_pool_size") == Some(5.0));
    drop(pool);
    wait_until("the pool to go", || value("poolscope_pool_size") == Some(0.0));
    recording.stop();
    assert_eq!(value("db_client_connection_max"), Some(0.0));
    assert_eq!(value("db_client_connection_timeouts_total"), Some(1.0));
}

#[test]
fn the_global_recorder_of_the_previous_version_is_found() {
    use metrics_exporter_prometheus_0_18::{Matcher, PrometheusBuilder};

    if application::role().is_none() {
        return assert!(!application::stderr(&mut application::command("0.24")).contains(WARNING));
    }
    let builder =
        prometheus::buckets().fold(PrometheusBuilder::new(), |builder, (name, bounds)| {
            builder.set_buckets_for_metric(Matcher::Full(name), bounds).unwrap()
        });
    let handle = builder.install_recorder().unwrap();
    let name = AWKWARD_NAMES.concat();
    let _pool = Used::new(&name);
    let mut before = scrape(&name);
    prometheus::record().unwrap().stop();
    let slot_times = before.iter_mut().filter(|(name, _)| name.contains("slot_time"));
    slot_times.for_each(|(_, seconds)| *seconds = seconds.floor());
    assert_between(&before, &scrape::values(&handle.render(), &name), &scrape(&name));
}

const WARNING: &str = "finds no global recorder";

#[test]
fn recording_warns_once_if_and_only_if_there_is_no_recorder() {
    if let Some(role) = application::role() {
        if role == "a recorder without fields" {
            metrics::set_global_recorder(metrics::NoopRecorder).unwrap();
        }
        return prometheus::record().unwrap().stop();
    }
    for (role, warnings) in [("no recorder", 1), ("a recorder without fields", 0)] {
        let stderr = application::stderr(&mut application::command(role));
        assert_eq!(stderr.matches(WARNING).count(), warnings, "{role}: {stderr}");
    }
}
