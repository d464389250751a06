//! Each faulty program gets the right kind and line on every pool, and the healthy ones get nothing.
//!
//! The test that includes this says what `route` means: the drop-ins, or weaving.

use std::{
    fs,
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use poolscope_instrument::model::{Finding, Kind, Kind::*, Severity};
use poolscope_test_support::{PATIENCE, Postgres};
use tempfile::TempDir;

use crate::route::{self, ALL, ASYNC};

const SQLX: &[&str] = &["sqlx", "sqlx08"];

/// Those of `pools` that this route has.
fn among(pools: &[&'static str]) -> Vec<&'static str> {
    pools.iter().copied().filter(|pool| ALL.contains(pool)).collect()
}

/// They run statements on the pool itself, and their `close` waits.
fn executors() -> Vec<&'static str> {
    among(&["native", "sqlx", "sqlx08"])
}

/// Faults in code. A program may show those that it is expected to, and no others.
const FAULTS: &[Kind] =
    &[NestedAcquire, Deadlock, DirtyReturn, ConnectFailing, RuntimeGone, DuplicatePools];

fn thresholds(program: &str, pool: &str) -> &'static str {
    match program {
        "held_across_a_call" => "hold=1s",
        "too_much_traffic" => "no-idle=3s",
        // Its drop-in cannot see that another thread has the guard.
        "guards_move_to_workers" if pool == "r2d2" => "slow-acquire=1min",
        "guards_move_to_workers" => "deadlock=500ms, slow-acquire=1min",
        "single_writer" => "waiting=500ms, no-idle=500ms, slow-acquire=1min",
        "steps_in_a_batch" => "deadlock=500ms, slow-acquire=1min, waiting=1min",
        "stopped" => "hold=5s",
        // On a loaded machine, a moment's wait can last a second.
        "comings_and_goings" => "slow-acquire=1min",
        _ => "",
    }
}

struct Run {
    pool: &'static str,
    process: Child,
    folder: TempDir,
}

impl Run {
    fn start(program: &str, pool: &'static str, server: &Postgres) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command = Command::new(route::gallery());
        command
            .args([program, pool, &server.url()])
            .env("POOLSCOPE", "on")
            .env("POOLSCOPE_HAZARDS", "off")
            .env("POOLSCOPE_THRESHOLDS", thresholds(program, pool))
            .env("RUST_BACKTRACE", "0");
        command
            .env("POOLSCOPE_DIR", folder.path())
            .env("POOLSCOPE_REPORT", folder.path().join("report"));
        if program == "kept_for_good" {
            command.env("POOLSCOPE_IGNORE", blamed_line(program, pool));
        }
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
        let is_it = |it: &Finding| it.kind == kind && (cause.is_none() || it.cause == cause);
        loop {
            let is_over = self.process.try_wait().unwrap().is_some() || start.elapsed() > PATIENCE;
            match self.warnings().into_iter().find(is_it) {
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
    let starts = [format!("fn {name}("), format!("fn {name}<"), format!("fn {name}_on_{pool}(")];
    let is_start = |line: &str| starts.iter().any(|start| line.contains(start));
    let files = match pool {
        "r2d2" => &["blocking.rs"][..],
        "native" => &["faulty.rs", "outages.rs", "native.rs"],
        "sqlx" | "sqlx08" => &["faulty.rs", "outages.rs", "on_sqlx/programs.rs"],
        _ => &["faulty.rs", "outages.rs", "on_one_pool.rs"],
    };
    let read = |file| {
        (
            file,
            fs::read_to_string(format!("{}/../gallery/src/{file}", env!("CARGO_MANIFEST_DIR")))
                .unwrap(),
        )
    };
    let (file, source) =
        files.iter().map(read).find(|(_, source)| source.lines().any(is_start)).unwrap();
    let mut body = (1..).zip(source.lines()).skip_while(|(_, line)| !is_start(line));
    format!(
        "{}/{file}:{}",
        route::SOURCES,
        body.find(|(_, line)| line.ends_with("// blamed")).unwrap().0
    )
}

/// Runs `program` on all `pools` at once. `expected` are kinds, with a cause for a timeout.
pub(crate) fn faulty(
    program: &str,
    pools: &[&'static str],
    expected: &[(Kind, Option<Kind>)],
) -> Vec<Finding> {
    let server = Postgres::start();
    if program == "over_the_limit" {
        let password = Postgres::PASSWORD;
        server.query(&format!("CREATE USER limited PASSWORD '{password}' CONNECTION LIMIT 0"));
    }
    let is_unreachable = program.starts_with("wrong_") || program == "over_the_limit";
    let function = if is_unreachable { "unreachable" } else { program };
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

pub(crate) fn healthy(program: &str, pools: &[&'static str]) {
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
        faulty("transaction_left_open", route::SEES_TRANSACTIONS, &[(DirtyReturn, None)]);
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
    the_function_that_keeps_the_guard_is_blamed_and_not_its_helpers:
        faulty("through_helpers", ALL, &[(Timeout, Some(LongHold))]);
    callers_that_give_up_by_themselves_are_an_outage:
        faulty("callers_give_up", ASYNC, &[(Timeout, Some(LongHold))]);
    a_burst_is_told_to_limit_its_concurrency:
        for finding in faulty("burst", ALL, &[(Timeout, Some(Undersized))]) {
            assert!(finding.advice.contains("concurrency"), "{finding}");
        };
    nesting_under_join_all_is_a_deadlock:
        faulty("nested_in_a_batch", ASYNC, &[(Deadlock, None), (Timeout, Some(Deadlock))]);
    a_stream_is_blamed_where_it_was_made:
        for finding in faulty("stream_to_a_slow_client", &executors(), &[(Timeout, Some(LongHold))]) {
            assert!(finding.advice.contains("read slowly"), "{finding}");
        };
    a_stream_and_the_look_ups_that_it_feeds_are_a_deadlock:
        faulty("stream_that_feeds_look_ups", &executors(), &[(Deadlock, None), (Timeout, Some(Deadlock))]);
    a_slow_statement_is_shown_without_its_literals:
        for finding in faulty("slow_statement", SQLX, &[(Timeout, Some(LongHold))]) {
            let statement = finding.evidence.statement.as_ref().unwrap();
            assert_eq!((&*statement.text, statement.running), ("SELECT pg_sleep(?), ?", true));
            assert!(finding.advice.starts_with("its statement"), "{finding}");
        };
    the_holder_of_a_lock_is_blamed_and_not_those_behind_it:
        faulty("convoy", SQLX, &[(Timeout, Some(LongHold))]);
    listeners_that_fill_the_pool_are_the_cause:
        faulty("listener_for_each_client", SQLX, &[(Timeout, Some(LongHold))]);
    a_close_says_which_holder_it_waits_for:
        faulty("close_waits", &executors(), &[(NeverReturned, None)]);
    a_session_lock_on_the_pool_is_a_dirty_return:
        faulty("lock_on_the_pool", SQLX, &[(DirtyReturn, None)]);
    a_cancelled_begin_is_a_dirty_return:
        faulty("cancelled_begin", &["sqlx08"], &[(DirtyReturn, None)]);
    a_slow_hook_is_named:
        for finding in faulty("slow_hook", SQLX, &[(StuckSlot, None), (Timeout, Some(StuckSlot))]) {
            assert!(finding.advice.contains("`after_connect`"), "{finding}");
        };
    a_slow_hook_is_named_on_other_pools:
        for finding in faulty("slow_hook", route::NAMES_HOOKS, &[(StuckSlot, None)]) {
            assert!(finding.advice.contains("` hook is slow"), "{finding}");
        };
    a_slow_query_on_a_checkout_is_told_to_be_faster:
        for finding in faulty("slow_query", route::SEES_STATEMENTS, &[(Timeout, Some(LongHold))]) {
            assert!(finding.advice.starts_with("its statement"), "{finding}");
        };
    a_queue_of_checkouts_is_blamed_on_the_one_with_the_lock:
        faulty("queue_behind_a_lock", route::SEES_STATEMENTS, &[(Timeout, Some(LongHold))]);
    of_holders_from_one_line_the_one_with_the_lock_is_shown:
        for finding in faulty("hot_row", route::SEES_STATEMENTS, &[(Timeout, Some(LongHold))]) {
            assert!(finding.advice.contains("end the transaction"), "{finding}");
        };
    long_lived_holders_that_fill_the_pool_are_the_cause:
        for finding in faulty("kept_for_good", ALL, &[(Timeout, Some(LongHold))]) {
            assert!(finding.message.contains("for good"), "{finding}");
        };
    a_server_at_its_limit_is_not_a_wrong_login:
        for finding in faulty("over_the_limit", ALL, &[(ConnectFailing, None)]) {
            assert!(finding.advice.contains("connection limit"), "{finding}");
        };
    a_cancelled_command_is_not_a_firewall:
        for finding in faulty("cancelled_command", ASYNC, &[(StuckSlot, None)]) {
            assert!(finding.advice.contains("its caller gave up"), "{finding}");
        };
    new_connections_that_all_fail_their_check_are_the_cause:
        for finding in faulty("every_check_fails", &["bb8", "r2d2"], &[(ConnectFailing, None), (Timeout, Some(ConnectFailing))]) {
            assert!(finding.message.contains("health check"), "{finding}");
        };
    a_blocking_acquire_on_a_runtimes_thread_is_a_blocked_runtime:
        faulty("get_on_a_runtime", &["r2d2"], &[(BlockedRuntime, None)]);
    an_acquire_that_is_no_longer_polled_is_blamed:
        // bb8 keeps no turn for it.
        for finding in faulty("left_unpolled", &among(&["native", "sqlx", "sqlx08", "deadpool", "mobc"]), &[(Timeout, Some(BlockedRuntime))]) {
            assert!(finding.advice.contains("`buffered`"), "{finding}");
        };
    a_health_check_that_needs_a_blocked_runtime_is_not_a_dead_link:
        // sqlx's check can pass without that runtime, if the answer comes at once.
        faulty("opener_blocks", &among(&["native", "deadpool", "bb8", "mobc"]), &[(BlockedRuntime, None)]);
    a_close_that_needs_a_blocked_runtime_is_told:
        faulty("close_in_a_drop", SQLX, &[(BlockedRuntime, None)]);

    brief_waits_for_a_single_writer_are_quiet: healthy("single_writer", &among(&["native", "sqlx", "sqlx08", "deadpool", "mobc", "r2d2"]));
    steps_that_follow_each_other_under_join_all_are_quiet: healthy("steps_in_a_batch", ASYNC);
    a_stopped_process_is_quiet: healthy("stopped", ALL);
    work_under_way_at_exit_is_quiet: healthy("work_at_exit", ALL);
    a_pool_for_each_tenant_is_quiet: healthy("pool_per_tenant", ALL);
    siblings_under_combinators_are_quiet: healthy("siblings", ASYNC);
    guards_moved_to_other_tasks_are_quiet: healthy("guards_move_to_workers", ALL);
    start_up_bursts_cancellations_and_detaching_are_quiet: healthy("comings_and_goings", ASYNC);
    a_pool_for_each_test_is_quiet: healthy("pool_per_test", ALL);
}
