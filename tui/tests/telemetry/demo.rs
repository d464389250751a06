//! A headless demo that serves its metrics.

use std::{fs, net::SocketAddr, path::Path, process::Command};

use poolscope_test_support::Server;
use serde_json::Value;
use tempfile::TempDir;

pub(crate) struct Demo {
    pub(crate) address: SocketAddr,
    _process: Server,
    folder: TempDir,
}

/// The command, seeing only the applications of `folder`.
fn poolscope(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_poolscope"));
    command.env("POOLSCOPE_DIR", folder.join("live"));
    command
}

impl Demo {
    pub(crate) fn start(scenario: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("log");
        let mut command = poolscope(folder.path());
        command.args(["demo", "--headless", "--duration", "10m", "--scenario", scenario]);
        command.args(["--prometheus", "127.0.0.1:0"]);
        let process = Server::start(command, &log, "the shop is open");

        let log = fs::read_to_string(log).unwrap();
        let process = process.unwrap_or_else(|| panic!("the demo ended:\n{log}"));
        let address = log.split_once("http://").and_then(|(_, url)| url.split_once('/')).unwrap().0;
        Self { address: address.parse().unwrap(), _process: process, folder }
    }

    /// Its first pool, as `poolscope snapshot --json` gives it.
    pub(crate) fn pool(&self) -> Value {
        let output = poolscope(self.folder.path()).args(["snapshot", "--json"]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["pools"][0].take()
    }
}
