//! Runs the current test again as an application, for what belongs to a whole process.

use std::{env, process::Command, thread};

const ROLE: &str = "TEST_AS_APPLICATION";

/// What [`command`] was given, if this process is the application.
pub(crate) fn role() -> Option<String> {
    env::var(ROLE).ok()
}

pub(crate) fn command(role: &str) -> Command {
    let mut application = Command::new(env::current_exe().unwrap());
    application.args(["--exact", thread::current().name().unwrap()]).env(ROLE, role);
    let inherited = env::vars_os().map(|(name, _)| name);
    for name in inherited.filter(|name| name.as_encoded_bytes().starts_with(b"OTEL_")) {
        application.env_remove(name);
    }
    application
}

/// Runs it, and panics unless its test passed.
pub(crate) fn stderr(application: &mut Command) -> String {
    let output = application.output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|out| String::from_utf8(out).unwrap());
    assert!(stdout.contains("ok. 1 passed"), "{stdout}{stderr}");
    stderr
}
