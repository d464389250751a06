//! A running program, its findings and its snapshots.

use std::{
    fs,
    process::{Child, Command, ExitStatus, Stdio},
};

use poolscope_instrument::model::{Finding, Kind, Snapshot};
use poolscope_test_support::wait_for;
use tempfile::TempDir;

use crate::project::{Ran, Tools};

/// Killed when it is dropped.
#[derive(Debug)]
pub struct Watched {
    process: Child,
    folder: TempDir,
}

impl Watched {
    /// Starts `command` in a folder of its own, with a hold threshold of one second and no hazards, unless it sets those.
    pub fn start(command: &mut Command) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = |name| folder.path().join(name);
        command.current_dir(folder.path());
        for (name, value) in [("POOLSCOPE_HOLD_THRESHOLD", "1s"), ("POOLSCOPE_HAZARDS", "off")] {
            if command.get_envs().all(|(other, given)| other != name || given.is_none()) {
                command.env(name, value);
            }
        }
        command.env("POOLSCOPE_DIR", path("sockets")).env("POOLSCOPE_REPORT", path("report"));
        command.stdout(Stdio::null()).stderr(fs::File::create(path("stderr")).unwrap());
        Self { process: command.spawn().unwrap(), folder }
    }

    /// Waits for its end.
    pub fn wait(&mut self) -> ExitStatus {
        wait_for("its end", || self.process.try_wait().unwrap())
    }

    /// All that it has written there.
    pub fn stderr(&self) -> String {
        fs::read_to_string(self.folder.path().join("stderr")).unwrap()
    }

    /// All that it has reported.
    pub fn findings(&self) -> Vec<Finding> {
        let report = fs::read_to_string(self.folder.path().join("report")).unwrap_or_default();
        let whole_lines = report.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole_lines.map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Waits for its first finding of `kind`.
    #[track_caller]
    pub fn finding(&mut self, kind: Kind) -> Finding {
        self.finding_that(kind.as_str(), |finding| finding.kind == kind)
    }

    /// Waits for its first finding that `is_wanted`.
    #[track_caller]
    pub fn finding_that(&mut self, what: &str, is_wanted: impl Fn(&Finding) -> bool) -> Finding {
        wait_for(what, || {
            let has_ended = self.process.try_wait().unwrap().is_some();
            let found = self.findings().into_iter().find(&is_wanted);
            assert!(found.is_some() || !has_ended, "it ended with no {what}");
            found
        })
    }

    /// What `poolscope snapshot` sees, which fails unless there is exactly one socket.
    pub fn snapshot(&self, tools: Tools) -> Snapshot {
        serde_json::from_str(&self.run(tools, "poolscope snapshot --json").said).unwrap()
    }

    /// Runs a command that attaches to it, and must succeed.
    pub fn run(&self, tools: Tools, line: &str) -> Ran {
        let mut command = tools.command(self.folder.path(), line);
        Ran::of(command.env("POOLSCOPE_DIR", self.folder.path().join("sockets"))).ends(0)
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.stderr());
        }
    }
}
