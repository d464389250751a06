//! The dashboards, held to the rules that Grafana's dashboard-linter has for Prometheus.
//!
//! That their queries parse and return data is tested against the demo, with a real Prometheus.

use std::collections::HashSet;

use serde_json::Value;

use crate::support;

const DATA_SOURCE: &str = "${datasource}";

pub(crate) fn dashboards() -> [Value; 2] {
    let read = |name| support::read(&format!("dashboards/grafana/{name}.json"));
    ["fleet", "pool"].map(|name| serde_json::from_str(&read(name)).unwrap())
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Every panel but the rows.
pub(crate) fn panels(dashboard: &Value) -> impl Iterator<Item = &Value> {
    list(&dashboard["panels"]).iter().filter(|panel| panel["type"] != "row")
}

#[test]
fn each_has_data_source_job_instance_and_pool_variables() {
    for dashboard in dashboards() {
        let [source, job, instance, pool] = list(&dashboard["templating"]["list"]) else {
            panic!("expected four variables");
        };
        let fields = ["name", "type", "label", "query"].map(|field| text(&source[field]));
        assert_eq!(fields, ["datasource", "datasource", "Data source", "prometheus"]);
        for (variable, label) in [(job, "Job"), (instance, "Instance"), (pool, "Pool")] {
            assert_eq!(variable["name"], label.to_lowercase());
            assert_eq!((text(&variable["label"]), text(&variable["type"])), (label, "query"));
            assert_eq!(variable["datasource"]["uid"], DATA_SOURCE);
            assert!(text(&variable["query"]).starts_with("label_values("));
            assert_eq!(variable["refresh"], 2, "{label} must reload with the time range");
        }
        assert!([job, instance].iter().all(|v| v["multi"] == true && v["allValue"] == ".+"));
    }
}

#[test]
fn every_panel_has_a_title_description_unit_and_the_chosen_data_source() {
    for panel in dashboards().iter().flat_map(panels) {
        let title = text(&panel["title"]);
        assert!(!title.is_empty() && !text(&panel["description"]).is_empty(), "{title}");
        let unit = text(&panel["fieldConfig"]["defaults"]["unit"]);
        assert!(["short", "s", "percentunit", "reqps", "ops", "cpm"].contains(&unit), "{title}");
        let targets = list(&panel["targets"]);
        assert!(!targets.is_empty(), "{title}");
        assert!(targets.iter().chain([panel]).all(|part| part["datasource"]["uid"] == DATA_SOURCE));
    }
}

#[test]
fn every_selector_follows_the_variables_and_every_counter_is_rated() {
    for target in dashboards().iter().flat_map(panels).flat_map(|panel| list(&panel["targets"])) {
        let query = text(&target["expr"]);
        let labels = ["_name", "_state", "_kind", "_phase", "_reason", "_site"];
        let is_metric = |name: &&str| !labels.iter().any(|label| name.ends_with(label));
        let metrics: Vec<_> = support::metric_names(query).filter(is_metric).collect();
        assert_eq!(metrics.len(), query.matches('{').count(), "{query}");
        for (metric, (at, _)) in metrics.into_iter().zip(query.match_indices('{')) {
            let (matchers, after) = query[at..].split_once('}').unwrap();
            for matcher in [r#"job=~"$job""#, r#"instance=~"$instance""#, r#""$pool""#] {
                assert!(matchers.contains(matcher), "{query} lacks {matcher}");
            }
            // A young pool's counter began at zero, so it can be read as it is.
            let is_from_zero = query.contains("poolscope_pool_age_seconds");
            if metric.ends_with("_total") && !is_from_zero || metric.ends_with("_bucket") {
                let before = query[..at].strip_suffix(metric).unwrap();
                let is_rate = before.ends_with("rate(") && after.starts_with("[$__rate_interval]");
                assert!(
                    is_rate || before.ends_with("increase(") && after.starts_with("[$__"),
                    "{query}"
                );
            }
        }
    }
}

#[test]
fn they_are_read_only_and_link_to_each_other() {
    let [fleet, pool] = dashboards();
    for (from, to) in [(&fleet, &pool), (&pool, &fleet)] {
        assert_eq!(from["editable"], false);
        assert!(text(&from["links"][0]["url"]).starts_with(&format!("/d/{}?", text(&to["uid"]))));
    }
}

#[test]
fn panels_have_their_own_ids_and_places() {
    for dashboard in dashboards() {
        let (mut ids, mut cells) = (HashSet::new(), HashSet::new());
        for panel in list(&dashboard["panels"]) {
            let [x, y, w, h] =
                ["x", "y", "w", "h"].map(|key| panel["gridPos"][key].as_u64().unwrap());
            assert!(ids.insert(&panel["id"]) && x + w <= 24, "{}", panel["title"]);
            let mut covered = (x..x + w).flat_map(|x| (y..y + h).map(move |y| (x, y)));
            assert!(covered.all(|cell| cells.insert(cell)), "{} overlaps", panel["title"]);
        }
    }
}

#[test]
fn the_collector_keeps_a_series_through_a_lost_export_at_the_standard_interval() {
    let config = support::read("dashboards/collector.yml");
    let line = config.lines().find_map(|line| line.trim().strip_prefix("metric_expiration: "));
    let expiration = poolscope_instrument::text::parse_duration(line.unwrap()).unwrap();
    let (interval, timeout) = (60, 10);
    assert!(expiration.as_secs() > 2 * interval + timeout);
}
