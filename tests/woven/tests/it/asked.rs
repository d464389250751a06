//! The server is asked what a long statement waits for, through every driver, and only where it may be.

use std::process::Command;

use poolscope_instrument::model::{Finding, Kind, ServerActivity::*};
use poolscope_test_support::{MariaDb, PgBouncer, Postgres, wait_until};
use poolscope_woven_tests::Watched;

use crate::{applications::marked, route};

fn start(pool: &str, scene: &str, url: &str, variables: &[(&str, &str)]) -> Watched {
    let mut command = Command::new(route::program("asked"));
    command.args([pool, scene]).env("DATABASE_URL", url).envs(variables.iter().copied());
    Watched::start(&mut command)
}

/// On a loaded machine, the first report may not have waited for the answer.
#[track_caller]
fn told(program: &mut Watched, words: &str) -> Finding {
    let finding =
        program.finding_that(words, |it| format!("{} {}", it.message, it.advice).contains(words));
    let all = format!("{:?}{}", program.findings(), program.stderr());
    assert!(!all.contains("private") && !all.contains(Postgres::PASSWORD), "{all}");
    finding
}

/// `fresh` gives a server on which no earlier scene has left a lock, and its URL.
fn tells_each_scene<S>(pool: &str, fresh: impl Fn() -> (S, String)) {
    let play = |scene, words| {
        let (_server, url) = fresh();
        told(&mut start(pool, scene, &url, &[]), words)
    };
    // Either victim may come first in the lock's queue, so the chain has one step or two.
    let foreign = play("foreign", "blocked by");
    let root = foreign.evidence.blockers.last().unwrap();
    assert!(root.activity == IdleInTransaction && root.application.is_some(), "{foreign}");
    assert!(foreign.advice.contains(&root.session.to_string()), "{foreign}");
    assert_eq!(Some(foreign.site), marked("asked/main", "victim"));

    let ours = play("ours", "2 other holders wait for its locks");
    assert_eq!(Some(&ours.site), marked("asked/main", "holder").as_ref(), "{ours}");
    play("mute", "although the server is idle");
}

macro_rules! on_postgres {
    ($($name:ident: $pool:literal,)+) => {$(
        #[test]
        #[ignore = "needs PostgreSQL"]
        fn $name() {
            let server = Postgres::start();
            tells_each_scene($pool, || {
                server.query("select pg_terminate_backend(pid) from pg_stat_activity where datname = 'postgres' and pid <> pg_backend_pid()");
                ((), server.url())
            });
        }
    )+};
}

on_postgres! {
    sqlx: "sqlx",
    sqlx08: "sqlx08",
    deadpool_postgres: "deadpool",
    bb8_postgres: "bb8",
    diesel: "diesel",
    diesel_async: "diesel-async",
}

fn mariadb() -> (MariaDb, String) {
    let server = MariaDb::start();
    let url = server.url();
    (server, url)
}

#[test]
#[ignore = "needs MariaDB"]
fn sqlx_on_mariadb() {
    tells_each_scene("mysql", mariadb);
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn readers_behind_a_waiting_migration_are_told_the_whole_chain() {
    let (postgres, (_mariadb, url)) = (Postgres::start(), mariadb());
    let finding = told(&mut start("sqlx", "migration", &postgres.url(), &[]), "queued for a lock");
    let chain = finding.evidence.blockers.iter().map(|it| (it.activity, &*it.statement));
    let expected =
        [(Blocked, "alter table cards add column note …"), (IdleInTransaction, "select ?")];
    assert_eq!(Vec::from_iter(chain), expected);
    assert_eq!(finding.evidence.server.unwrap().wait_event.unwrap(), "Lock: relation");
    told(&mut start("mysql", "migration", &url, &[]), "`alter table cards add column note …`");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_caller_that_waits_for_its_own_lock_is_a_deadlock() {
    let server = Postgres::start();
    let finding = start("sqlx", "itself", &server.url(), &[]).finding(Kind::Deadlock);
    assert_eq!(Some(finding.site), marked("asked/main", "victim"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_statement_that_only_runs_is_told_to_be_faster_and_our_session_does_not_stay() {
    let server = Postgres::start();
    let mut program = start("sqlx", "slow", &server.url(), &[]);
    let finding = told(&mut program, "make that query faster");
    assert_eq!(finding.evidence.server.unwrap().wait_event.unwrap(), "Timeout: PgSleep");
    let ours = "select count(*) from pg_stat_activity where application_name = 'poolscope'";
    wait_until("our session to end", || server.query(ours).trim() == "0");
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn where_it_may_not_ask_it_gives_a_query_that_works() {
    let server = Postgres::start();
    let pasted = |variable: (&str, &str), why| {
        let mut program = start("sqlx", "slow", &server.url(), &[variable]);
        let finding = told(&mut program, why);
        assert_eq!(finding.evidence.server, None);
        let query = finding.advice.split('`').nth(1).unwrap().to_owned();
        assert!(server.query(&query).contains("PgSleep"), "{query}");
        (program, query.contains("pid in ("))
    };
    assert!(pasted(("POOLSCOPE_PROBE", "off"), "POOLSCOPE_PROBE=on").1);
    let pooler = PgBouncer::start(&server, "session", 5);
    assert!(!pasted(("POOL_URL", &pooler.url()), "through a pooler").1);

    server.query(&format!("create user two password '{}' connection limit 2", Postgres::PASSWORD));
    let url = server.url().replacen("//postgres", "//two", 1);
    let (mut program, _) = pasted(("POOL_URL", &url), "refused login");
    program.finding_that("a later report", |it| it.evidence.held_ms > Some(3_500));
    assert_eq!(server.log().matches("too many connections for role").count(), 1);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_encrypted_link_is_repeated_with_its_connector_or_not_at_all() {
    let server = Postgres::start();
    told(&mut start("deadpool-tls", "slow", &server.url(), &[]), "make that query faster");
    let mut unasked = start("r2d2-tls", "slow", &server.url(), &[]);
    let later = unasked.finding_that("a later report", |it| it.evidence.held_ms > Some(1_900));
    assert!(later.advice.contains("pg_blocking_pids"), "{later}");
}
