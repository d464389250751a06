//! The demo as an operator meets it: scraped by a real Prometheus that has our rules, and read
//! through the dashboards' own queries.

#![cfg(unix)]

mod demo;
mod http;
mod panels;
mod prometheus;

use std::panic::Location;

use poolscope_instrument::recorder::{PoolSpec, Recorder};
use poolscope_test_support::{wait_for, wait_until};

use self::{demo::Demo, prometheus::Prometheus};

const POOL: &str = "db_client_connection_pool_name";

#[test]
fn the_endpoint_agrees_with_the_snapshot_of_a_dry_pool() {
    let demo = Demo::start("leak");
    let in_snapshot = || {
        let pool = demo.pool();
        ["total", "idle", "waiting", "max"].map(|count| pool[count].as_f64())
    };
    let scraped = || {
        let text = http::request(demo.address, "GET /metrics", "");
        [
            ("poolscope_pool_size{", ""),
            ("db_client_connection_count{", "\"idle\""),
            ("db_client_connection_pending_requests{", ""),
            ("db_client_connection_max{", ""),
        ]
        .map(|(name, label)| {
            let line = text.lines().find(|line| line.starts_with(name) && line.contains(label))?;
            line.rsplit(' ').next()?.parse().ok()
        })
    };
    // Waiters come and go between the readings, so their number need only be met once.
    let [total, idle, _, max] = wait_for("a dry pool, the same in both", || {
        let counts = in_snapshot();
        (counts[2] >= Some(3.0) && scraped() == counts).then_some(counts)
    });
    assert_eq!((total, idle), (max, Some(0.0)));
}

#[test]
#[ignore = "needs Prometheus"]
fn a_leak_raises_its_alerts_and_fills_every_panel() {
    let demo = Demo::start("leak");
    let prometheus = Prometheus::scraping(&[("shop", demo.address)]);

    // The demo recovers before this alert has been pending for its minute.
    wait_until("the leak alert to name the line that the snapshot blames", || {
        let site = &demo.pool()["verdict"]["site"];
        let line = format!("is {}:{}.", site["file"].as_str().unwrap_or("?"), site["line"]);
        prometheus.alert("PoolLeakSuspected", "shop").is_some_and(|alert| {
            alert["annotations"]["description"].as_str().unwrap().ends_with(&line)
        })
    });
    wait_until("PoolNoIdle to be pending", || prometheus.alert("PoolNoIdle", "shop").is_some());
    prometheus.wait_for_firing("PoolWaiting", "shop");
    prometheus.wait_for_firing("PoolTimeouts", "shop");

    let pool = demo.pool();
    let chosen = ["shop", &demo.address.to_string(), pool["name"].as_str().unwrap()];
    for dashboard in ["fleet", "pool"] {
        panels::assert_all_have_data(dashboard, chosen, &prometheus);
    }
}

#[test]
#[ignore = "needs Prometheus"]
fn each_cause_pages_for_its_own_reason() {
    let scenarios = ["deadlock", "connect-failing", "undersized", "nested"];
    let demos = scenarios.map(Demo::start);
    let jobs: Vec<_> = scenarios.into_iter().zip(demos.iter().map(|demo| demo.address)).collect();
    let prometheus = Prometheus::scraping(&jobs);

    prometheus.wait_for_firing("PoolDeadlock", "deadlock");
    prometheus.wait_for_firing("PoolConnectFailing", "connect-failing");
    prometheus.wait_for_firing("PoolWaiting", "undersized");
    prometheus.wait_for_firing("PoolSlowAcquire", "undersized");
    for (alert, cause) in [("PoolDeadlock", "deadlock"), ("PoolConnectFailing", "connect-failing")]
    {
        let ever_raised = prometheus
            .query(&format!("count by (job) (count_over_time(ALERTS{{alertname={alert:?}}}[1h]))"));
        let jobs: Vec<_> = ever_raised.iter().map(|series| &series["metric"]["job"]).collect();
        assert_eq!(jobs, [cause], "{alert}");
    }
}

#[test]
#[ignore = "needs Prometheus"]
fn awkward_pool_names_are_stored_intact() {
    let mut names = ["say \"hi\"", "two\nlines", "注文 заказы 🛒", r#"\\host\"new\"#];
    let _pools = names.map(|name| {
        let spec = PoolSpec { name: Some(name.to_owned()), ..PoolSpec::default() };
        Recorder::new(spec, Location::caller())
    });
    let endpoint = poolscope_exporters::prometheus::serve(0).unwrap();
    let prometheus = Prometheus::scraping(&[("names", endpoint.local_addr())]);

    let series = wait_for("a scrape", || {
        Some(prometheus.query("poolscope_pool_size")).filter(|series| !series.is_empty())
    });
    let mut stored: Vec<_> = series.iter().map(|s| s["metric"][POOL].as_str().unwrap()).collect();
    stored.sort_unstable();
    names.sort_unstable();
    assert_eq!(stored, names);
}
