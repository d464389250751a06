//! The alert rules and the Prometheus configuration.

use std::process::Command;

use poolscope_exporters::prometheus;
use poolscope_test_support::program;

use crate::support::{self, pools::Used, scrape};

fn promtool(arguments: &[&str]) {
    let mut promtool = Command::new(program("promtool"));
    let outcome = support::run(promtool.args(arguments).current_dir(support::path("dashboards")));
    outcome.unwrap_or_else(|printed| panic!("{printed}"));
}

#[test]
#[ignore = "needs Prometheus"]
fn promtool_passes_the_configuration_the_rules_and_their_tests() {
    promtool(&["check", "config", "--lint-fatal", "prometheus.yml"]);
    promtool(&["test", "rules", "alerts.test.yml"]);
}

#[test]
fn each_alert_has_its_texts_a_runbook_section_and_both_kinds_of_test() {
    let rules = support::read("dashboards/alerts.yml");
    let tests = support::read("dashboards/alerts.test.yml");
    let runbook = support::read("docs/runbook.md");
    let rules: Vec<_> = rules.split("- alert: ").skip(1).collect();
    assert_eq!(rules.len(), 7);
    for rule in rules {
        let name = rule.lines().next().unwrap();
        let link = format!("runbook: docs/runbook.md#{}", name.to_lowercase());
        for part in ["severity: ", "summary: ", "description: ", &link] {
            assert!(rule.contains(part), "{name} lacks {part}");
        }
        assert!(runbook.lines().any(|line| line == format!("## {name}")), "{name}");
        assert!(tests.contains(&format!("name: {name} fires")), "{name}");
        assert!(tests.contains(&format!("name: {name} is quiet")), "{name}");
    }
}

#[test]
fn rules_dashboards_and_runbook_use_only_names_that_are_exported() {
    let _pool = Used::new("named");
    let mut exported = scrape::names(&prometheus::render());
    // Only a woven pool has this one. The unit tests hold it.
    exported.insert("poolscope_site_database_time_seconds_total".into());
    for file in [
        "dashboards/alerts.yml",
        "dashboards/alerts.test.yml",
        "dashboards/grafana/fleet.json",
        "dashboards/grafana/pool.json",
        "docs/runbook.md",
    ] {
        for name in support::metric_names(&support::read(file)) {
            assert!(exported.contains(name), "{file} uses {name}");
        }
    }
}
