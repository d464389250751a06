//! Runs a dashboard's queries as Grafana would.

use std::fs;

use poolscope_test_support::wait_until;
use serde_json::Value;

use crate::prometheus::{DASHBOARDS, Prometheus};

/// `chosen` is the job, the instance and the pool. Each must be on offer in its variable.
pub(crate) fn assert_all_have_data(name: &str, chosen: [&str; 3], prometheus: &Prometheus) {
    let text = fs::read_to_string(format!("{DASHBOARDS}/grafana/{name}.json")).unwrap();
    let dashboard: Value = serde_json::from_str(&text).unwrap();
    let fill = |query: &Value| {
        let [job, instance, pool] = chosen;
        let values = [
            ("$job", job),
            ("$instance", instance),
            ("$pool", pool),
            ("$__rate_interval", "1m"),
            ("$__range_s", "3600"),
            ("$__range", "1h"),
        ];
        let query = query.as_str().unwrap().to_owned();
        values.iter().fold(query, |query, (variable, value)| query.replace(variable, value))
    };

    let variables = &dashboard["templating"]["list"].as_array().unwrap()[1..];
    for (variable, value) in variables.iter().zip(chosen) {
        let query = fill(&variable["query"]);
        let arguments = query.strip_prefix("label_values(").unwrap().trim_end_matches(')');
        let (selector, label) = arguments.rsplit_once(", ").unwrap();
        wait_until(&query, || {
            prometheus.query(selector).iter().any(|s| s["metric"][label] == value)
        });
    }

    let panels = dashboard["panels"].as_array().unwrap().iter();
    for panel in panels.filter(|panel| panel["type"] != "row") {
        for target in panel["targets"].as_array().unwrap() {
            let query = fill(&target["expr"]);
            wait_until(&format!("data in {} from {query}", panel["title"]), || {
                if target["instant"] == true {
                    return prometheus.query(&query).iter().any(|s| is_number(&s["value"]));
                }
                let series = prometheus.query_range(&query);
                series.iter().flat_map(|s| s["values"].as_array().unwrap()).any(is_number)
            });
        }
    }
}

/// A quantile of nothing is `NaN`, which Grafana shows as no data.
fn is_number(point: &Value) -> bool {
    point[1].as_str().unwrap().parse::<f64>().unwrap().is_finite()
}
