//! A throwaway Prometheus with the rules of `dashboards/alerts.yml`.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr},
    process::Command,
    time::{SystemTime, UNIX_EPOCH},
};

use poolscope_test_support::{Server, program, wait_until};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::http::{encode, request};

pub(crate) const DASHBOARDS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../dashboards");

pub(crate) struct Prometheus {
    address: SocketAddr,
    _server: Server,
    _folder: TempDir,
}

impl Prometheus {
    /// Scrapes each job's address, and runs the rules, once a second.
    pub(crate) fn scraping(jobs: &[(&str, SocketAddr)]) -> Self {
        let jobs = jobs.iter().map(|(name, address)| {
            json!({ "job_name": name, "static_configs": [{ "targets": [address] }] })
        });
        let config = json!({
            "global": { "scrape_interval": "1s", "evaluation_interval": "1s" },
            "rule_files": [format!("{DASHBOARDS}/alerts.yml")],
            "scrape_configs": jobs.collect::<Vec<_>>(),
        });
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("prometheus.yml"), config.to_string()).unwrap();

        let log = folder.path().join("log");
        let (server, port) = Server::on_free_port(&log, "Server is ready", |port| {
            let mut command = Command::new(program("prometheus"));
            command.current_dir(&folder).arg(format!("--web.listen-address=127.0.0.1:{port}"));
            command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
            command
        });
        Self { address: (Ipv4Addr::LOCALHOST, port).into(), _server: server, _folder: folder }
    }

    fn data(&self, line: &str, form: &str) -> Value {
        serde_json::from_str::<Value>(&request(self.address, line, form)).unwrap()["data"].take()
    }

    /// The series that `query` gives now.
    pub(crate) fn query(&self, query: &str) -> Vec<Value> {
        let data = self.data("POST /api/v1/query", &format!("query={}", encode(query)));
        data["result"].as_array().unwrap().clone()
    }

    /// The series that `query` gives over the last two minutes.
    pub(crate) fn query_range(&self, query: &str) -> Vec<Value> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
        let form = format!("query={}&start={}&end={now}&step=1", encode(query), now - 120);
        self.data("POST /api/v1/query_range", &form)["result"].as_array().unwrap().clone()
    }

    /// The alert, if it is pending or firing for `job`. Panics if any rule cannot be run.
    pub(crate) fn alert(&self, name: &str, job: &str) -> Option<Value> {
        let rules = self.data("GET /api/v1/rules", "");
        for rule in rules["groups"][0]["rules"].as_array()? {
            assert_ne!(rule["health"], "err", "{}: {}", rule["name"], rule["lastError"]);
        }
        let data = self.data("GET /api/v1/alerts", "");
        let is_it =
            |alert: &&Value| alert["labels"]["alertname"] == name && alert["labels"]["job"] == job;
        data["alerts"].as_array()?.iter().find(is_it).cloned()
    }

    pub(crate) fn wait_for_firing(&self, name: &str, job: &str) {
        wait_until(&format!("{name} to fire for {job}"), || {
            self.alert(name, job).is_some_and(|alert| alert["state"] == "firing")
        });
    }
}
