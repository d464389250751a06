use std::time::Duration;

use poolscope_instrument::{
    model::{Histogram, PoolSnapshot, Site, SiteStats, Snapshot},
    retired::Retired,
};

use super::{catalog::*, labels::*, *};

fn pool(id: u64, name: &str, timeouts: u64) -> PoolSnapshot {
    let mut pool = PoolSnapshot::default();
    (pool.id, pool.name, pool.totals.timeouts) = (id, name.to_owned(), timeouts);
    (pool.counts.total, pool.counts.max) = (2, Some(4));
    pool
}

/// A site with one holder, who has had its connection for `held`.
fn site(line: u32, held: Duration) -> SiteStats {
    let mut site = SiteStats::default();
    (site.site, site.holders) = (Site::new("src/shop.rs", line), 1);
    site.slot_ns = held.as_nanos() as u64;
    site
}

fn collect(collector: &mut Collector, pools: &[PoolSnapshot]) -> Vec<Sample> {
    let mut snapshot = Snapshot::default();
    snapshot.pools = pools.to_vec();
    collector.collect(&snapshot, &Retired::default(), &Unsent::default())
}

fn of<'a>(samples: &'a [Sample], metric: &'a Metric) -> impl Iterator<Item = &'a Sample> {
    samples.iter().filter(move |sample| sample.series.metric == metric)
}

/// The value of the series that has `label` as its pool or as its own attribute.
fn value(samples: &[Sample], metric: &Metric, label: &str) -> Option<f64> {
    let has_label = |sample: &&Sample| sample.series.attributes().any(|(_, v)| &**v == label);
    of(samples, metric).find(has_label).map(|sample| sample.value.number())
}

#[test]
fn every_exported_bound_is_a_bound_of_the_ledger() {
    for bound in BUCKETS {
        assert!(Histogram::BOUNDS_NS.contains(&((bound * 1e9).round() as u64)), "{bound}");
    }
}

#[test]
fn a_rebuilt_pool_carries_its_counters_on() {
    let mut collector = Collector::default();
    collect(&mut collector, &[pool(1, "orders", 5)]);
    let between = collect(&mut collector, &[]);
    assert_eq!(value(&between, &TIMEOUTS, "orders"), Some(5.0));
    assert_eq!(value(&between, &SIZE, "orders"), None);
    let rebuilt = collect(&mut collector, &[pool(2, "orders", 1)]);
    assert_eq!(value(&rebuilt, &TIMEOUTS, "orders"), Some(6.0));
}

#[test]
fn a_renamed_pool_takes_its_counters_and_gauges_along() {
    let mut collector = Collector::default();
    collect(&mut collector, &[pool(1, "db:5432", 5)]);
    let samples = collect(&mut collector, &[pool(1, "orders", 7)]);
    assert_eq!(value(&samples, &TIMEOUTS, "orders"), Some(7.0));
    assert_eq!(value(&samples, &SIZE, "db:5432"), None);
}

#[test]
fn pools_past_the_limit_are_summed_under_other_whose_counters_never_fall() {
    let mut collector = Collector::default();
    let pools: Vec<_> =
        (0..MAX_POOLS as u64 + 30).map(|id| pool(id, &format!("p{id}"), 1)).collect();
    let samples = collect(&mut collector, &pools);
    assert_eq!(of(&samples, &SIZE).count(), MAX_POOLS + 1);
    assert_eq!(value(&samples, &SIZE, OTHER), Some(60.0));
    assert_eq!(value(&samples, &MAX, OTHER), Some(120.0));

    let samples = collect(&mut collector, &pools[..MAX_POOLS + 1]);
    assert_eq!(value(&samples, &SIZE, OTHER), Some(2.0));
    assert_eq!(value(&samples, &TIMEOUTS, OTHER), Some(30.0));
}

#[test]
fn sites_past_the_limit_are_other_but_a_late_leak_still_gets_its_label() {
    let mut collector = Collector::default();
    let mut busy = pool(1, "orders", 0);
    busy.sites = (1..=300).map(|line| site(line, Duration::from_millis(10))).collect();
    let samples = collect(&mut collector, &[busy.clone()]);
    assert_eq!(of(&samples, &SITE_HOLDERS).count(), SiteLimit::ORDINARY.per_pool + 1);
    assert_eq!(value(&samples, &SITE_HOLDERS, OTHER), Some(200.0));

    busy.sites[299] = site(300, Duration::from_millis(5010));
    let samples = collect(&mut collector, &[busy]);
    assert_eq!(value(&samples, &SITE_HOLDERS, "src/shop.rs:300"), Some(1.0));
    assert_eq!(value(&samples, &SITE_SLOT_TIME, "src/shop.rs:300"), Some(5.0));
    assert_eq!(value(&samples, &SITE_SLOT_TIME, OTHER), Some(2.0));
}

#[test]
fn no_metric_reaches_two_thousand_series() {
    let crowded = |id| {
        let mut pool = pool(id, &format!("p{id}"), 0);
        pool.sites = (1..=200).map(|line| site(line, Duration::from_secs(9))).collect();
        pool.sites.iter_mut().for_each(|site| site.database_ns = Some(1));
        pool
    };
    let samples = collect(&mut Collector::default(), &(0..150).map(crowded).collect::<Vec<_>>());
    for metric in METRICS {
        assert!((1..2000).contains(&of(&samples, metric).count()), "{}", metric.name);
    }
    let holders: f64 = of(&samples, &SITE_HOLDERS).map(|sample| sample.value.number()).sum();
    assert_eq!(holders, 150.0 * 200.0);
}

#[test]
fn the_last_totals_of_a_dropped_pool_count_once() {
    let (mut collector, mut snapshot) = (Collector::default(), Snapshot::default());
    let retired = Retired { pools: vec![pool(1, "orders", 7)], lost: 0 };
    snapshot.pools = vec![pool(1, "orders", 5)];
    assert_eq!(
        value(&collector.collect(&snapshot, &retired, &Unsent::default()), &TIMEOUTS, "orders"),
        Some(7.0)
    );
    let samples = collector.collect(&Snapshot::default(), &retired, &Unsent::default());
    assert_eq!(value(&samples, &TIMEOUTS, "orders"), Some(7.0));
    assert_eq!(value(&samples, &SIZE, "orders"), None);
}

#[test]
fn a_pool_without_a_limit_has_no_maximum() {
    let mut unlimited = pool(1, "orders", 0);
    unlimited.counts.max = None;
    let samples = collect(&mut Collector::default(), &[unlimited]);
    assert_eq!(value(&samples, &MAX, "orders"), None);
    assert_eq!(value(&samples, &IDLE_MAX, "orders"), None);
}

#[test]
fn a_replay_gives_each_duration_once_in_its_bucket() {
    let (mut collector, mut replay) = (Collector::default(), Replay::default());
    let mut pool = pool(1, "orders", 0);
    let mut replayed = |milliseconds: &[u64]| {
        milliseconds.iter().for_each(|&ms| pool.totals.wait.record(Duration::from_millis(ms)));
        let mut recorded = Vec::new();
        for sample in collect(&mut collector, std::slice::from_ref(&pool)) {
            replay.advance(&sample, |seconds, times| recorded.push((seconds, times)));
        }
        recorded
    };
    assert_eq!(replayed(&[100, 100, 100, 800, 1000]), [(0.1, 3), (0.9, 2)]);
    assert_eq!(replayed(&[]), []);
    assert_eq!(replayed(&[1000, 1001]), [(1.0, 1), (1.001, 1)]);
}

#[test]
fn a_sites_database_time_is_given_only_where_it_is_known_and_outlives_its_pool() {
    let with_sites = |id| {
        let mut pool = pool(id, "orders", 0);
        pool.sites = [1, 2].map(|line| site(line, Duration::from_secs(9))).into();
        pool.sites[0].database_ns = Some(2_000_000_000);
        [pool]
    };
    let mut collector = Collector::default();
    let [.., samples] = [1, 1, 2].map(|id| collect(&mut collector, &with_sites(id)));
    assert_eq!(value(&samples, &SITE_DATABASE_TIME, "src/shop.rs:1"), Some(4.0));
    assert_eq!(value(&samples, &SITE_DATABASE_TIME, "src/shop.rs:2"), None);
}
