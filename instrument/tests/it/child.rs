//! Runs part of a test in a process of its own, for what depends on the environment or on exit.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{self, Command, Output, Stdio},
    thread,
};

use poolscope_instrument::model::Finding;
use tempfile::TempDir;

const MARK: &str = "TEST_CHILD";

/// Makes commands that run `body`, with their socket and report in one temporary folder.
pub(crate) struct Child(TempDir);

impl Child {
    /// In the child, this runs `body` and exits.
    pub(crate) fn running(body: impl FnOnce()) -> Self {
        if env::var_os(MARK).is_some() {
            body();
            process::exit(0);
        }
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn folder(&self) -> &Path {
        self.0.path()
    }

    pub(crate) fn report(&self) -> PathBuf {
        self.folder().join("report.jsonl")
    }

    pub(crate) fn command(&self) -> Command {
        self.command_of(&env::current_exe().unwrap())
    }

    pub(crate) fn command_of(&self, program: &Path) -> Command {
        // Under emulation, a program starts only through Cargo's runner.
        let runner = env::var("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER").ok();
        let runner = runner.filter(|_| cfg!(target_arch = "aarch64"));
        let mut command = Command::new(runner.as_deref().map_or(program, Path::new));
        command.args(runner.map(|_| program));
        command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]);
        command
            .env(MARK, "1")
            // Printing one takes longer than an exit waits for a subscriber that panics.
            .env("RUST_BACKTRACE", "0")
            .env("POOLSCOPE_DIR", self.folder())
            .env("POOLSCOPE_REPORT", self.report());
        command.stdout(Stdio::null()).stderr(Stdio::piped());
        command
    }

    pub(crate) fn findings(&self) -> Vec<Finding> {
        let report = fs::read_to_string(self.report()).unwrap_or_default();
        report.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// The standard error of a command that must succeed.
pub(crate) fn stderr_of(command: &mut Command) -> String {
    let Output { status, stderr, .. } = command.output().unwrap();
    let stderr = String::from_utf8(stderr).unwrap();
    assert!(status.success(), "{stderr}");
    stderr
}
