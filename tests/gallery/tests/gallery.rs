//! Each faulty program gets the right kind and line on every pool, and the healthy ones get nothing.
#![cfg(unix)]

use std::{
    fs,
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use poolscope::model::{Finding, Kind, Kind::*, Severity};
use poolscope_test_support::{PATIENCE, Postgres};
use tempfile::TempDir;

const ALL: &[&str] = &["native", "sqlx", "sqlx08", "deadpool", "bb8", "r2d2"];
const ASYNC: &[&str] = &["native", "sqlx", "sqlx08", "deadpool", "bb8"];

/// Faults in code. A program may show those that it is expected to, and no others.
const FAULTS: &[Kind] =
    &[NestedAcquire, Deadlock, DirtyReturn, ConnectFailing, RuntimeGone, DuplicatePools];

struct Run {
    pool: &'static str,
    process: Child,
    folder: TempDir,
}

impl Run {
    fn start(program: &str, pool: &'static str, server: &Postgres) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_gallery"));
        command
            .args([program, pool, &server.url()])
            .env("POOLSCOPE", "on")
            .env("RUST_BACKTRACE", "0");
        command
            .env("POOLSCOPE_DIR", folder.path())
            .env("POOLSCOPE_REPORT", folder.path().join("report"));
        command.stdout(Stdio::null()).stderr(fs::File::create(folder.path().join("log")).unwrap());
        Self { pool, process: command.spawn().unwrap(), folder }
    }

    fn read(&self, file: &str) -> String {
        let text = fs::read_to_string(self.folder.path().join(file)).unwrap_or_default();
        assert!(!text.contains(Postgres::PASSWORD), "{} wrote the password:\n{text}", self.pool);
        text
    }

    fn warnings(&self) -> Vec<Finding> {
        let report = self.read("report");
        let whole_lines = report.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        let findings = whole_lines.map(|line| serde_json::from_str::<Finding>(line).unwrap());
        findings.filter(|finding| finding.severity > Severity::Info).collect()
    }

    fn wait_for(&mut self, kind: Kind, cause: Option<Kind>) -> Finding {
        let start = Instant::now();
        loop {
            let is_over = self.process.try_wait().unwrap().is_some() || start.elapsed() > PATIENCE;
            match self.warnings().into_iter().find(|f| (f.kind, f.cause) == (kind, cause)) {
                Some(finding) => return finding,
                None if is_over => {
                    panic!("no {kind} ({cause:?}) on {}:\n{}", self.pool, self.read("log"))
                }
                None => thread::sleep(Duration::from_millis(50)),
            }
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// The marked line of the function `name`, as `file:line`.
fn blamed_line(name: &str, pool: &str) -> String {
    let file = if pool == "r2d2" { "src/blocking.rs" } else { "src/faulty.rs" };
    let source = fs::read_to_string(format!("{}/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let is_start =
        |line: &str| ['(', '<'].iter().any(|next| line.contains(&format!("fn {name}{next}")));
    let mut body = (1..).zip(source.lines()).skip_while(|(_, line)| !is_start(line));
    format!(
        "tests/gallery/{file}:{}",
        body.find(|(_, line)| line.ends_with("// blamed")).unwrap().0
    )
}

/// Runs `program` on all `pools` at once. `expected` are kinds, with a cause for a timeout.
fn faulty(
    program: &str,
    pools: &[&'static str],
    expected: &[(Kind, Option<Kind>)],
) -> Vec<Finding> {
    let server = Postgres::start();
    let function = if program.starts_with("wrong_") { "unreachable" } else { program };
    let runs: Vec<_> = pools.iter().map(|pool| Run::start(program, pool, &server)).collect();
    let mut findings = Vec::new();
    for mut run in runs {
        for &(kind, cause) in expected {
            let finding = run.wait_for(kind, cause);
            let first_frame = format!("{}:{}", finding.stack[0].file, finding.stack[0].line);
            let blamed = blamed_line(function, run.pool);
            assert_eq!(
                [finding.site.to_string(), first_frame],
                [&*blamed; 2],
                "on {}: {finding}",
                run.pool
            );
            assert!(!finding.advice.is_empty());
            findings.push(finding);
        }
        // Once a deadlock is broken, the nesting that caused it shows too.
        let is_expected =
            |kind| expected.iter().any(|e| e.0 == kind || (e.0, kind) == (Deadlock, NestedAcquire));
        let stray =
            run.warnings().into_iter().find(|f| FAULTS.contains(&f.kind) && !is_expected(f.kind));
        assert!(stray.is_none(), "on {}:\n{}", run.pool, run.read("log"));
    }
    findings
}

fn healthy(program: &str, pools: &[&'static str]) {
    let server = Postgres::start();
    let runs: Vec<_> = pools.iter().map(|pool| Run::start(program, pool, &server)).collect();
    for mut run in runs {
        let succeeded = run.process.wait().unwrap().success();
        assert!(succeeded && run.warnings().is_empty(), "on {}:\n{}", run.pool, run.read("log"));
    }
}

macro_rules! on_postgres {
    ($($name:ident: $test:expr;)+) => {$(
        #[test]
        #[ignore = "needs PostgreSQL"]
        fn $name() {
            $test;
        }
    )+};
}

on_postgres! {
    a_connection_held_across_a_call_is_a_long_hold:
        faulty("held_across_a_call", ALL, &[(LongHold, None)]);
    a_timeout_blames_the_line_that_keeps_the_guards:
        faulty("guards_in_a_cache", ALL, &[(Waiting, None), (Timeout, Some(LongHold))]);
    a_forgotten_guard_is_never_returned:
        faulty("forgotten", ALL, &[(NeverReturned, None)]);
    a_second_acquire_is_nested_even_with_slots_to_spare:
        for finding in faulty("nested", ALL, &[(NestedAcquire, None)]) {
            assert_ne!(finding.evidence.related[0].site, finding.site);
        };
    nesting_in_a_rush_is_a_deadlock:
        faulty("nested_in_a_rush", ALL, &[(Deadlock, None), (Timeout, Some(Deadlock))]);
    two_pools_taken_in_two_orders_are_a_deadlock:
        faulty("two_pools_in_two_orders", ALL, &[(Deadlock, None), (Timeout, Some(Deadlock))]);
    a_holder_that_panics_is_a_dirty_return:
        faulty("holder_panics", ALL, &[(DirtyReturn, None)]);
    a_transaction_left_open_is_a_dirty_return:
        faulty("transaction_left_open", &["native"], &[(DirtyReturn, None)]);
    a_wrong_port_gives_the_real_error:
        for finding in faulty("wrong_port", ALL, &[(ConnectFailing, None)]) {
            assert!(finding.message.contains("refused"), "{finding}");
        };
    a_timeout_on_a_wrong_port_has_that_cause:
        faulty("wrong_port", &["sqlx", "sqlx08", "bb8", "r2d2"], &[(ConnectFailing, None), (Timeout, Some(ConnectFailing))]);
    a_wrong_password_gives_the_real_error:
        for finding in faulty("wrong_password", ALL, &[(ConnectFailing, None)]) {
            assert!(finding.message.contains("password authentication failed"), "{finding}");
        };
    a_silent_link_is_a_stuck_slot:
        faulty("silent_link", ALL, &[(StuckSlot, None)]);
    a_blocking_call_is_a_blocked_runtime:
        faulty("blocking_call", ASYNC, &[(BlockedRuntime, None)]);
    a_pool_that_outlives_its_runtime_is_told:
        faulty("pool_outlives_its_runtime", ASYNC, &[(RuntimeGone, None)]);
    too_much_traffic_is_an_undersized_pool:
        for finding in faulty(
            "too_much_traffic",
            ALL,
            &[(SlowAcquire, None), (NoIdle, None), (Waiting, None), (Undersized, None), (Timeout, Some(Undersized))],
        ) {
            assert!(finding.kind != Undersized || finding.evidence.suggested_size > Some(2));
        };
    a_pool_for_each_worker_is_duplicate_pools:
        faulty("pool_per_worker", ALL, &[(DuplicatePools, None)]);

    siblings_under_combinators_are_quiet: healthy("siblings", ASYNC);
    guards_moved_to_other_tasks_are_quiet: healthy("guards_move_to_workers", ALL);
    start_up_bursts_cancellations_and_detaching_are_quiet: healthy("comings_and_goings", ASYNC);
    paused_time_and_long_lived_holders_are_quiet: healthy("expected_holds", ALL);
    a_pool_for_each_test_is_quiet: healthy("pool_per_test", ALL);
}
