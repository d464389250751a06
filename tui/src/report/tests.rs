use std::time::Duration;

use poolscope_instrument::model::{Histogram, Kind, Site, Snapshot};
use serde_json::{Value, json};

use super::*;
use crate::sample::{self, NOW_MS};

fn tally(snapshots: impl IntoIterator<Item = Snapshot>) -> Report {
    let mut tally = Tally::default();
    snapshots.into_iter().for_each(|snapshot| tally.add(snapshot));
    tally.finish()
}

fn written(report: &Report, format: Format, sources: Option<Sources>) -> String {
    let mut out = Vec::new();
    report.write(&mut out, format, sources).unwrap();
    String::from_utf8(out).unwrap()
}

fn json_of(report: &Report) -> Value {
    serde_json::from_str(&written(report, Format::Json, None)).unwrap()
}

/// Some seconds of steady load.
#[derive(Clone, Copy)]
struct Phase {
    seconds: u64,
    per_second: u64,
    database_ms: u64,
    elsewhere_ms: u64,
}

const STEADY: Phase = Phase { seconds: 20, per_second: 100, database_ms: 10, elsewhere_ms: 30 };

/// A snapshot each second of a pool of 5, in a process that has been up for an hour.
fn service(pid: u32, phases: &[Phase]) -> Vec<Snapshot> {
    let (mut checkouts, mut database_ms, mut slot_ms, mut hold) = (0, 0, 0, Histogram::default());
    let seconds = phases.iter().flat_map(|phase| (0..phase.seconds).map(move |_| phase));
    let snapshot = |(second, phase): (u64, &Phase)| {
        let (time_ms, each_ms) = (NOW_MS + second * 1_000, phase.database_ms + phase.elsewhere_ms);
        checkouts += phase.per_second;
        database_ms += phase.per_second * phase.database_ms;
        slot_ms += phase.per_second * each_ms;
        (0..phase.per_second).for_each(|_| hold.record(Duration::from_millis(each_ms)));
        let mut site = json!({"checkouts": checkouts, "slot_ns": slot_ms * 1_000_000, "database_ns": database_ms * 1_000_000, "hold": hold});
        let mut entry = site.clone();
        entry["entry"] = json!("shop::pay");
        (site["site"], site["entries"]) =
            (json!({"file": "src/pay.rs", "line": 7}), json!([entry]));
        let throughput = json!({"acquires": checkouts, "holds": checkouts, "slot_us": slot_ms * 1_000, "database_us": database_ms * 1_000});
        let pool = json!({
            "name": "shop", "id": 1, "max": 5, "sites": [site], "totals": {"checkouts": checkouts},
            "history": [{"time_ms": time_ms, "total": 5, "waiting": second % 7, "throughput": throughput}],
        });
        let process = json!({"pid": pid, "started_ms": NOW_MS - 3_600_000});
        serde_json::from_value(
            json!({"version": 1, "time_ms": time_ms, "process": process, "pools": [pool]}),
        )
        .unwrap()
    };
    (0..).zip(seconds).map(snapshot).collect()
}

fn sizing(phases: &[Phase]) -> Value {
    json_of(&tally(service(1, phases)))["pools"][0]["sizing"].take()
}

#[test]
fn the_text_says_who_uses_the_pool_and_what_happened() {
    let root = sample::source_root();
    let sources = Some(Sources::new(Some(root.path().into())));
    insta::assert_snapshot!("text", written(&tally([sample::woven_shop()]), Format::Text, sources));
}

#[test]
fn a_helper_is_split_among_the_endpoints_that_call_it() {
    let report = json_of(&tally([sample::woven_shop()]));
    let [pay, browse] = &report["pools"][0]["entries"].as_array().unwrap()[..] else {
        panic!("{report}")
    };
    assert_eq!(
        (&report["version"], &pay["entry"], &pay["checkouts"]),
        (&json!(1), &json!("shop::orders::pay"), &json!(228))
    );
    assert_eq!(pay["slot_ms"], json!({"database": 430, "elsewhere": 132_290}));
    assert_eq!(pay["lines"][1]["site"], browse["lines"][0]["site"]);
}

#[test]
fn a_recording_covers_its_own_time_unless_the_pool_was_idle_throughout() {
    let checkouts = |snapshots: &[Snapshot]| tally(snapshots.to_vec()).pools[0].usage.checkouts;
    let all = service(1, &[STEADY, Phase { per_second: 0, ..STEADY }]);
    assert_eq!(
        [checkouts(&all[9..20]), checkouts(&all[25..]), checkouts(&all[9..10])],
        [1_000, 2_000, 1_000]
    );
    assert_eq!(tally(all[9..20].to_vec()).pools[0].usage.hold.count(), 1_000);
}

#[test]
fn replicas_add_up_and_a_process_that_was_recorded_twice_counts_once() {
    let report = tally([1, 2, 2, 3].into_iter().flat_map(|pid| service(pid, &[STEADY])));
    let pool = &report.pools[0];
    assert_eq!((pool.replicas, pool.max_sum, pool.usage.checkouts), (3, Some(15), 3 * 1_900));
    assert_eq!(
        (pool.sizing.as_ref().unwrap().size, pool.series.points()[0].1.total),
        (Some(9), 15)
    );
    assert!(written(&report, Format::Text, None).contains("maxima add up to 15"));
}

#[test]
fn a_pool_that_is_dropped_keeps_its_figures() {
    let mut snapshots = service(1, &[STEADY]);
    snapshots[11..].iter_mut().for_each(|snapshot| snapshot.pools.clear());
    assert_eq!(tally(snapshots).pools[0].usage.checkouts, 1_000);
}

#[test]
fn the_size_is_for_the_busiest_stretch_with_and_without_the_time_elsewhere() {
    let quiet = Phase { seconds: 100, per_second: 2, ..STEADY };
    let sizing = sizing(&[quiet, STEADY, quiet]);
    assert_eq!(
        (&sizing["verdict"], &sizing["size"], &sizing["size_without_waits"]),
        (&json!("too-small"), &json!(9), &json!(4))
    );
}

#[test]
fn a_larger_pool_is_not_advised_where_statements_slow_down_or_little_was_seen() {
    let quiet = Phase { seconds: 5, per_second: 20, database_ms: 10, elsewhere_ms: 0 };
    let verdict = |busy| sizing(&[quiet, busy])["verdict"].take();
    assert_eq!(
        verdict(Phase { per_second: 100, database_ms: 50, ..quiet }),
        "larger-will-not-help"
    );
    assert_eq!(verdict(Phase { per_second: 450, database_ms: 11, ..quiet }), "too-small");
    assert_eq!(verdict(Phase { per_second: 60, ..quiet }), "large-enough");
    assert_eq!(sizing(&[Phase { per_second: 2, ..quiet }])["verdict"], "too-little-data");
}

#[test]
fn an_outage_is_to_be_mended_before_the_pool_is_enlarged() {
    let conclusion = |cause, advice: &str| {
        let (mut snapshots, mut timeout) =
            (service(1, &[STEADY]), sample::dry_shop().findings.remove(1));
        (timeout.pool, timeout.cause, timeout.advice) = ("shop".into(), Some(cause), advice.into());
        snapshots[5].findings.push(timeout);
        tally(snapshots).pools.remove(0).sizing.unwrap().summary.remove(0)
    };
    assert!(conclusion(Kind::LongHold, "").starts_with("Shorten the holds from src/orders.rs:41"));
    assert!(conclusion(Kind::Deadlock, "").starts_with("A larger pool will not help"));
    assert!(conclusion(Kind::Undersized, "").starts_with("A size of 9"));
    assert!(conclusion(Kind::Undersized, "so a larger pool will not help").contains("slow down"));
}

#[test]
fn reports_of_one_line_are_one_outage_until_it_has_been_quiet_for_a_minute() {
    let at = |second: u64, timeouts| {
        let mut snapshot = sample::dry_shop();
        snapshot.time_ms += second * 1_000;
        snapshot.active_findings.clear();
        (snapshot.findings[1].time_ms, snapshot.findings[1].count) = (snapshot.time_ms, timeouts);
        snapshot
    };
    let report = json_of(&tally([at(0, 3), at(0, 3), at(30, 10), at(200, 11)]));
    let counts: Vec<_> =
        report["outages"].as_array().unwrap().iter().map(|it| it["counts"].clone()).collect();
    assert_eq!(counts, [json!({"long-hold": 3, "timeout": 10}), json!({"timeout": 1})]);
}

#[test]
fn lines_are_matched_after_they_have_moved() {
    let mut after = sample::woven_shop();
    let sites = &mut after.pools[1].sites;
    (sites[0].site, sites[1].site) =
        (Site::new("src/orders.rs", 58), Site::new("src/shelf.rs", 41));
    sites[0].entries[0].slot_ns = 60_000_000;
    let report = tally([after]).against(&tally([sample::woven_shop()]));
    let text = written(&report, Format::Text, None);
    for part in ["src/orders.rs:41 -> 58", "22s -> 10ms", "src/catalog.rs:12 -> src/shelf.rs:41"] {
        assert!(text.contains(part), "{text}");
    }
}

#[test]
fn a_long_recording_leaves_no_more_to_draw_than_a_short_one() {
    let report = tally(service(1, &[Phase { seconds: 3_000, per_second: 1, ..STEADY }]));
    let points = report.pools[0].series.points();
    assert!(
        (300..=600).contains(&points.len()) && points.iter().all(|(_, point)| point.waiting > 0),
        "{}",
        points.len()
    );
}

#[test]
fn source_is_announced_can_be_left_out_and_is_marked_once_it_has_changed() {
    let (root, report) = (sample::source_root(), tally([sample::woven_shop()]));
    let page = || written(&report, Format::Html, Some(Sources::new(Some(root.path().into()))));
    assert!(
        page().contains("contains lines of source")
            && page().contains("gateway::charge")
            && !page().contains("changed since")
    );
    let without = written(&report, Format::Html, None);
    assert!(!without.contains("contains lines of source") && !without.contains("gateway::charge"));
    let file = std::fs::File::options().append(true).open(root.path().join("src/orders.rs"));
    file.unwrap().set_modified(std::time::SystemTime::now()).unwrap();
    assert!(page().contains("src/orders.rs:41 (file changed since the build"));
}

#[test]
fn no_text_and_no_number_of_an_applications_breaks_a_report() {
    let mut extreme = sample::woven_shop();
    (extreme.time_ms, extreme.findings[1].time_ms, extreme.findings[1].count) =
        (u64::MAX, u64::MAX, u64::MAX);
    let pool = &mut extreme.pools[1];
    (pool.counts.max, pool.totals.timeouts, pool.holders[0].held_ms) =
        (Some(usize::MAX), u64::MAX, u64::MAX);
    (pool.history[99].time_ms, pool.history[99].waiting) = (u64::MAX, u32::MAX);
    pool.sites
        .iter_mut()
        .for_each(|site| (site.entries[0].slot_ns, site.checkouts) = (u64::MAX, u64::MAX));
    for snapshot in [sample::with_control_characters(), extreme, Snapshot::default()] {
        let report = tally([snapshot]).against(&tally([sample::dry_shop()]));
        for format in [Format::Text, Format::Json, Format::Html] {
            assert!(!written(&report, format, None).contains(sample::CONTROLS));
        }
    }
}
