//! Each outage gets the cause, line and advice that its evidence shows, and is told once.

use std::process::Command;

use poolscope_instrument::model::{Finding, Kind, Kind::*, Severity, Status};
use poolscope_test_support::{Postgres, Redis, wait_for};
use poolscope_woven_tests::{Watched, tools};

use crate::{applications::marked, route};

/// No hold reaches its threshold, so all that is found comes from the waiting.
fn start(scene: &str, url: &str) -> Watched {
    start_with(Command::new(route::program("causes")).arg(scene), url, "10min")
}

fn start_with(command: &mut Command, url: &str, hold_threshold: &str) -> Watched {
    Watched::start(command.env("DATABASE_URL", url).env("POOLSCOPE_HOLD_THRESHOLD", hold_threshold))
}

/// Its finding of `kind` that has these `words`, which must blame the scene's line and ask for no larger pool.
#[track_caller]
fn explained(scene: &str, url: &str, kind: Kind, words: &str) -> (Watched, Finding) {
    let mut program = start(scene, url);
    let says = |it: &Finding| format!("{} {}", it.message, it.advice).contains(words);
    let finding = program.finding_that(words, |it| it.kind == kind && says(it));
    assert_eq!(Some(&finding.site), marked("causes", scene).as_ref(), "{finding}");
    assert!(!finding.advice.contains("raise the max"), "{finding}");
    (program, finding)
}

#[track_caller]
fn is_quiet(mut program: Watched) {
    assert!(program.wait().success());
    assert!(
        program.findings().iter().all(|it| it.severity == Severity::Info),
        "{}",
        program.stderr()
    );
}

#[test]
#[ignore = "builds many crates"]
fn callers_at_a_gate_are_counted_and_their_outage_is_told_once() {
    let (mut program, finding) =
        explained("gate", "", Timeout, "drop the connection before the wait");
    assert_eq!((finding.cause, &*finding.evidence.parked[0].on), (Some(LongHold), "a timer"));
    let pool = program.snapshot(tools!()).pools.remove(0);
    assert!(pool.counts.waiting > 3 && pool.verdict.severity == Severity::Critical, "{pool:?}");

    program.finding(Waiting);
    let log =
        wait_for("it in the log", || Some(program.stderr()).filter(|it| it.contains("[waiting]")));
    assert_eq!(log.matches("= help: drop the connection before the wait").count(), 1, "{log}");
    assert!(log.contains("as explained above"), "{log}");
}

#[test]
#[ignore = "builds many crates"]
fn a_holder_that_queues_at_the_gate_again_is_a_deadlock() {
    explained("gate_twice", "", Deadlock, "waits for another");
}

#[test]
#[ignore = "builds many crates"]
fn a_semaphore_that_does_its_job_is_quiet() {
    [start("batch_at_a_gate", ""), start("limit_on_other_work", "")].into_iter().for_each(is_quiet);
}

#[test]
#[ignore = "builds many crates"]
fn a_full_pool_that_has_stalled_is_not_healthy_though_nobody_is_seen_to_wait() {
    let (program, _) = explained("unseen_waiters", "", NoIdle, "far longer than usual");
    assert_eq!(program.snapshot(tools!()).pools[0].verdict.kind, Some(LongHold));
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn abandoned_work_is_blamed_on_the_line_that_left_it() {
    let (postgres, redis) = (Postgres::start(), Redis::start());
    explained("abandoned_job", "", Timeout, "nobody has awaited");
    explained("abandoned_statement", &postgres.url(), Timeout, "behind `select pg_sleep(?)`");
    explained("abandoned_command", &redis.url(), Timeout, "behind `BLPOP`");
    explained("unread_rows", &postgres.url(), Timeout, "behind the unread rows");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_return_on_a_dead_link_is_told_from_a_statement_that_still_runs() {
    explained("dead_link", &Postgres::start().url(), Timeout, "`close_on_drop`");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn demand_that_a_larger_pool_would_only_hide_is_told_apart() {
    let server = Postgres::start();
    let url = &server.url();
    explained("asleep", url, Timeout, "drop the connection before the wait");
    explained("stampede", url, Timeout, "asked at once to run the same statement");
    explained("crowded_out", url, Timeout, "crowds out");
    // They wait for its locks, or once the server has named the holder, are blocked by one.
    explained("hot_row", url, Timeout, " lock");
}

#[test]
#[ignore = "builds many crates"]
fn pools_that_pile_up_are_found_by_their_descriptors() {
    let mut command = Command::new("sh");
    command.args(["-c", r#"ulimit -n 128 && exec "$0" piling_up"#]).arg(route::program("causes"));
    let finding = start_with(&mut command, "", "10min").finding(DuplicatePools);
    assert!(finding.message.contains("128 file descriptors"), "{finding}");
    assert_eq!(Some(finding.site), marked("causes", "piling_up"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_leader_that_pings_its_lock_is_no_leak() {
    let server = Postgres::start();
    is_quiet(start_with(Command::new(route::program("causes")).arg("leader"), &server.url(), "4s"));
}

#[test]
#[ignore = "builds many crates"]
fn a_pool_that_never_connected_is_not_said_to_have_recovered() {
    let mut program = start("refused_until_exit", "");
    program.wait();
    let ends = program.findings().into_iter().filter(|it| it.status == Status::Ended);
    let words: Vec<_> = ends.map(|it| it.message).collect();
    assert!(matches!(&words[..], [only] if only.starts_with("the pool was dropped")), "{words:?}");
}
