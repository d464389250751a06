//! The panels that count timeouts, on what `increase` and `rate` cannot see.

use std::{fs, process::Command};

use poolscope_exporters::prometheus;
use poolscope_test_support::{Server, program, wait_for};
use serde_json::{Value, json};

use crate::{
    dashboards::{dashboards, panels},
    support::{self, pools::Used},
};

/// Each dashboard's query about `metric` in a panel of this type, for the pool `early`.
fn queries(panel_type: &str, metric: &str) -> [String; 2] {
    let variables = [
        ("$job", ".+"),
        ("$instance", ".+"),
        ("$pool", "early"),
        ("$__rate_interval", "1m"),
        ("$__range_s", "3600"),
        ("$__range", "1h"),
    ];
    dashboards().map(|dashboard| {
        let of_type = panels(&dashboard).filter(|panel| panel["type"] == panel_type);
        let targets = of_type.flat_map(|panel| panel["targets"].as_array().unwrap());
        let query =
            targets.filter_map(|target| target["expr"].as_str()).find(|q| q.contains(metric));
        let fill = |query: String, &(name, value): &(&str, &str)| query.replace(name, value);
        variables.iter().fold(query.unwrap().to_owned(), fill)
    })
}

#[test]
#[ignore = "needs Prometheus"]
fn a_timeout_before_the_first_scrape_is_shown() {
    // In a process of its own, the pool is as young as it looks.
    if support::application::role().is_none() {
        support::application::stderr(support::application::command("pool").arg("--ignored"));
        return;
    }
    let _pool = Used::new("early");
    let target = prometheus::serve(0).unwrap().local_addr();
    let job = json!({ "job_name": "shop", "static_configs": [{ "targets": [target] }] });
    let config = json!({ "global": { "scrape_interval": "1s" }, "scrape_configs": [job] });
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("prometheus.yml"), config.to_string()).unwrap();
    let (_server, port) =
        Server::on_free_port(&folder.path().join("log"), "Server is ready", |port| {
            let mut command = Command::new(program("prometheus"));
            command.current_dir(&folder).arg(format!("--web.listen-address=127.0.0.1:{port}"));
            command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
            command
        });
    let value = |query: &String| -> f64 {
        wait_for(query, || {
            let mut promtool = Command::new(program("promtool"));
            promtool.args([
                "query",
                "-o",
                "json",
                "instant",
                &format!("http://127.0.0.1:{port}"),
                query,
            ]);
            let output = promtool.output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            let series: Value = serde_json::from_slice(&output.stdout).unwrap();
            series[0]["value"][1].as_str()?.parse().ok()
        })
    };

    assert_eq!(queries("stat", "timeouts_total").each_ref().map(value), [1.0; 2]);
    for metric in ["timeouts_total", "findings_total", "failures_total"] {
        queries("timeseries", metric)
            .iter()
            .for_each(|query| assert!(value(query) > 0.0, "{query}"));
    }
}

#[test]
#[ignore = "needs Prometheus"]
fn the_count_has_the_timeouts_of_its_time_range_and_no_others() {
    // A sample a minute, read after two hours.
    let cases = [
        ("started within the range", "_x100 7x20", "_x100 10+60x20", 7),
        ("started and ended within it", "_x80 7x10 stale", "_x80 10+60x10 stale", 7),
        ("scraped only once", "_x80 7 stale", "_x80 10 stale", 7),
        ("restarted within it, with the same count", "7x120", "10+60x99 10+60x20", 7),
        ("started before it", "7x120", "10+60x120", 0),
        ("started before it, and ended within it", "_x59 7x10 stale", "_x59 10+60x10 stale", 0),
        ("old when it was first scraped", "_x100 7x20", "_x100 90000+60x20", 0),
        ("old, with new timeouts", "7x99 9x20", "10+60x120", 2),
    ];
    let tests = cases.map(|(name, timeouts, age, expected)| {
        let labels = r#"{job="shop", instance="a", db_client_connection_pool_name="early"}"#;
        let checks = queries("stat", "timeouts_total").map(|query| {
            let samples = [json!({ "labels": "{}", "value": expected })];
            json!({ "expr": format!("round({query})"), "eval_time": "2h", "exp_samples": samples })
        });
        let series = [("db_client_connection_timeouts_total", timeouts), ("poolscope_pool_age_seconds", age)]
            .map(|(metric, values)| json!({ "series": format!("{metric}{labels}"), "values": values }));
        json!({ "name": name, "interval": "1m", "input_series": series, "promql_expr_test": checks })
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, json!({ "tests": tests }).to_string()).unwrap();
    support::run(Command::new(program("promtool")).args(["test", "rules"]).arg(file.path()))
        .unwrap_or_else(|printed| panic!("{printed}"));
}
