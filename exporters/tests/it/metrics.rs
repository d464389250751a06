//! What the metrics say.

use std::{fs::File, process::Command, sync::mpsc, thread, time::Duration};

use poolscope_exporters::prometheus;
use poolscope_instrument::model::{CloseReason, Kind, Phase};
use poolscope_test_support::{program, wait_for, wait_until};

use crate::support::{
    self,
    pools::{self, AWKWARD_NAMES, Used},
    scrape::{self, scrape},
};

#[test]
fn the_scrape_agrees_with_the_snapshot() {
    let pool = Used::new("agrees");
    let _connecting = pool.recorder.slot(Phase::Connecting);
    let _waiter = pools::wait(&pool.recorder);
    let (values, snapshot) = (scrape("agrees"), pools::snapshot_of("agrees"));
    let (counts, totals) = (snapshot.counts, &snapshot.totals);
    for (name, expected, in_snapshot) in [
        ("poolscope_pool_size", 6, counts.total),
        ("db_client_connection_count{idle}", 3, counts.idle),
        ("db_client_connection_count{used}", 2, counts.held),
        ("db_client_connection_pending_requests", 1, counts.waiting),
        ("db_client_connection_max", 10, counts.max.unwrap()),
        ("db_client_connection_idle_max", 6, snapshot.max_idle.unwrap()),
        ("db_client_connection_idle_min", 1, snapshot.min),
        ("db_client_connection_timeouts_total", 1, totals.timeouts as usize),
        ("db_client_connection_wait_time_seconds_count", 252, totals.wait.count() as usize),
        ("db_client_connection_use_time_seconds_count", 250, totals.hold.count() as usize),
        ("poolscope_pool_slots{connecting}", 1, counts.connecting),
        ("poolscope_pool_cancelled_requests_total", 1, totals.cancelled as usize),
        ("poolscope_connection_opened_total", 7, totals.opened as usize),
        ("poolscope_connection_failures_total", 1, totals.connect_failures as usize),
        (
            "poolscope_connection_closed_total{lifetime}",
            1,
            totals.closed[&CloseReason::Lifetime] as usize,
        ),
        ("poolscope_findings_total{timeout}", 1, totals.findings[&Kind::Timeout] as usize),
    ] {
        assert_eq!((values[name], in_snapshot), (expected as f64, expected), "{name}");
    }
    let sum = |name: &str| values[&format!("db_client_connection_{name}_time_seconds_sum")];
    assert_eq!(sum("wait"), totals.wait.sum().as_secs_f64());
    assert_eq!(sum("use"), totals.hold.sum().as_secs_f64());
}

#[test]
fn histograms_are_exact_at_their_bounds() {
    let _pool = Used::new("exact");
    let values = scrape("exact");
    let connect =
        |suffix: &str| values[&format!("db_client_connection_create_time_seconds{suffix}")];
    assert_eq!((connect("_count"), connect("_sum")), (6.0, 702.048));
    let buckets = ["0.0025", "0.005", "0.05", "1", "2.5", "500", "+Inf"];
    let buckets = buckets.map(|bound| connect(&format!("_bucket{{{bound}}}")));
    assert_eq!(buckets, [0.0, 2.0, 3.0, 4.0, 5.0, 5.0, 6.0]);
}

#[test]
fn every_counter_of_a_new_pool_is_there_at_zero() {
    let _recorder = pools::recorder("new");
    let values = scrape("new");
    let counters = values.iter().filter(|(name, _)| name.contains("_total"));
    let counters: Vec<f64> = counters.map(|(_, &value)| value).collect();
    assert_eq!(counters, vec![0.0; 5 + Kind::ALL.len() + CloseReason::ALL.len()]);
    assert_eq!(values["db_client_connection_wait_time_seconds_bucket{1}"], 0.0);
}

#[test]
fn a_leak_shows_under_its_line() {
    let recorder = pools::recorder("leaking");
    let (_leaked, line) = (pools::leak(&recorder), line!());
    let values = scrape("leaking");
    let site = format!("{{{}:{line}}}", file!());
    assert_eq!(values[&format!("poolscope_site_holders{site}")], 1.0);
    assert_eq!(values["poolscope_pool_overdue_holders"], 1.0);
    assert_eq!(values["poolscope_findings_total{long-hold}"], 1.0);
    assert_eq!(values["poolscope_pool_problem{long-hold}"], 1.0);
    let slot_time = format!("poolscope_site_slot_time_seconds_total{site}");
    for rising in [&slot_time, "poolscope_pool_oldest_hold_seconds"] {
        wait_until(rising, || scrape("leaking")[rising] > values[rising]);
    }
}

#[test]
fn a_long_wait_between_two_scrapes_leaves_its_mark() {
    let recorder = pools::recorder("episode");
    let before = scrape("episode");
    let waiter = pools::wait(&recorder);
    wait_until("a long wait", || pools::snapshot_of("episode").wait_streak_ms > 5100);
    drop(waiter);
    let after = scrape("episode");
    assert_eq!(after["poolscope_pool_wait_streak_seconds"], 0.0);
    let streaks = "poolscope_pool_long_wait_streaks_total";
    assert_eq!((before[streaks], after[streaks]), (0.0, 1.0));
}

#[test]
fn a_dropped_pool_loses_its_gauges_and_keeps_its_counters() {
    let pool = Used::new("dropped");
    assert_eq!(scrape("dropped")["poolscope_pool_size"], 5.0);
    drop(pools::check_out(&pool.recorder));
    drop(pool);
    let values = wait_for("the pool to go", || {
        Some(scrape("dropped")).filter(|values| !values.contains_key("poolscope_pool_size"))
    });
    let only_rises = |name: &String| name.contains("_total") || name.contains("_time_seconds_");
    assert!(values.keys().all(only_rises), "{values:?}");
    assert_eq!(values["db_client_connection_use_time_seconds_count"], 253.0);
}

#[test]
fn values_stay_fresh_while_the_applications_runtime_is_frozen() {
    let (started, start) = mpsc::channel();
    let (thaw, thawed) = mpsc::channel::<()>();
    let application = thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let endpoint = prometheus::serve(0).unwrap();
            let recorder = pools::recorder("frozen");
            let _waiter = pools::wait(&recorder);
            started.send(endpoint.local_addr()).unwrap();
            let _ = thawed.recv();
            endpoint.stop();
        });
    });
    let address = start.recv().unwrap();
    let streak = || {
        let values = scrape::values(&scrape::get(address), "frozen");
        Duration::from_secs_f64(values["poolscope_pool_wait_streak_seconds"])
    };
    let first = streak();
    wait_until("the streak to grow", || streak() > first + Duration::from_millis(200));
    drop(thaw);
    application.join().unwrap();
}

#[test]
fn awkward_pool_names_come_through_intact() {
    for name in AWKWARD_NAMES.iter().map(|name| format!("scraped {name}")) {
        let _recorder = pools::recorder(&name);
        assert_eq!(scrape(&name).get("db_client_connection_max"), Some(&10.0), "{name:?}");
    }
}

#[test]
fn the_manual_lists_every_metric_and_label() {
    let _pool = Used::new("documented");
    let manual = support::read("docs/telemetry.md");
    for name in scrape::names(&prometheus::render()) {
        let suffixes = ["_seconds_bucket", "_seconds_sum", "_seconds_count"];
        let name = suffixes.iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(&name);
        assert!(manual.contains(name), "{name} is not in the manual");
    }
}

#[test]
#[ignore = "needs Prometheus"]
fn promtool_passes_the_exposition() {
    let _pool = Used::new(&AWKWARD_NAMES.concat());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, prometheus::render()).unwrap();
    let mut promtool = Command::new(program("promtool"));
    promtool.args(["check", "metrics"]).stdin(File::open(&file).unwrap());
    support::run(&mut promtool).unwrap();
}
