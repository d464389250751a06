//! Hazards are found on every kind of pool from a run in which nothing is slow, and healthy code has none.

use std::{collections::BTreeSet, fs, process::Command};

use poolscope_instrument::model::{Finding, Kind, Site};
use poolscope_test_support::{MariaDb, Postgres, Redis, wait_for};
use poolscope_woven_tests::{Ran, Watched, marked_line, tools};

use crate::route;

fn command(pool: &str, group: &str, url: &str) -> Command {
    let mut command = Command::new(route::program("hazards"));
    command.args([pool, group]).env("DATABASE_URL", url).env("POOLSCOPE_HAZARDS", "on");
    command
}

fn start(pool: &str, group: &str, url: &str) -> Watched {
    Watched::start(&mut command(pool, group, url))
}

fn hazards(pool: &str, group: &str, url: &str) -> Vec<Finding> {
    hazards_of(start(pool, group, url))
}

fn hazards_of(mut program: Watched) -> Vec<Finding> {
    assert!(program.wait().success());
    program.findings().into_iter().filter(|finding| finding.kind.is_hazard()).collect()
}

/// Each line of one of the program's files that ends in a comment, with that comment.
fn marks(module: &str) -> Vec<(Site, String)> {
    let file = format!("src/bin/hazards/{module}.rs");
    let source = fs::read_to_string(format!("{}/{file}", route::FOLDER)).unwrap();
    let mark = |(number, line): (u32, &str)| {
        let (_, comment) = line.split_once(" // ").filter(|(code, _)| !code.trim().is_empty())?;
        Some((Site::new(&*file, number), comment.to_owned()))
    };
    (1..).zip(source.lines()).filter_map(mark).collect()
}

fn marked(module: &str, comment: &str) -> Vec<Site> {
    marks(module).into_iter().filter(|it| it.1 == comment).map(|it| it.0).collect()
}

/// A wait is marked `name: what it is on`, and its checkout `name`.
fn marked_waits(module: &str) -> Vec<(u32, u32, String)> {
    let wait = |(site, comment): (Site, String)| {
        let (name, on) = comment.split_once(": ")?;
        Some((marked(module, name)[0].line, site.line, on.to_owned()))
    };
    sorted(marks(module).into_iter().filter_map(wait))
}

fn waits(findings: &[Finding]) -> Vec<(u32, u32, String)> {
    let wait = |finding: &Finding| {
        assert_eq!(finding.kind, Kind::HeldAcrossWait, "{finding}");
        let parked = &finding.evidence.parked[0];
        (finding.site.line, parked.site.line, parked.on.clone())
    };
    sorted(findings.iter().map(wait))
}

fn sorted<T: Ord>(all: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut all = Vec::from_iter(all);
    all.sort();
    all
}

fn finds_each_kind_and_no_more(pool: &str, url: &str) {
    assert_eq!(waits(&hazards(pool, "waits", url)), marked_waits("faulty"));

    let cycles = hazards(pool, "orders", url);
    let lines =
        |it: &Finding| (it.kind, sorted(it.evidence.related.iter().map(|it| it.site.clone())));
    let expected = ["mutex", "ring", "pools"].map(|name| (Kind::LockOrder, marked("faulty", name)));
    assert_eq!(sorted(cycles.iter().map(lines)), expected);

    let strays = hazards(pool, "strays", url).into_iter().map(|it| (it.kind, it.site));
    let expected =
        ["stored", "forgotten"].map(|name| (Kind::OutlivesTask, marked("faulty", name).remove(0)));
    assert_eq!(sorted(strays), expected);

    let healthy = hazards(pool, "healthy", url);
    assert!(healthy.is_empty(), "{}", healthy[0]);
}

macro_rules! on_each {
    ($($name:ident: $pool:literal on $server:expr,)+) => {$(
        #[test]
        #[ignore = "needs its server"]
        fn $name() {
            let server = $server;
            finds_each_kind_and_no_more($pool, &server.url());
        }
    )+};
}

struct InMemory;

impl InMemory {
    fn url(&self) -> String {
        "sqlite::memory:".to_owned()
    }
}

on_each! {
    sqlx: "sqlx" on Postgres::start(),
    sqlx_on_sqlite: "sqlx-sqlite" on InMemory,
    sea_orm: "sea-orm" on Postgres::start(),
    deadpool_postgres: "deadpool-postgres" on Postgres::start(),
    deadpool_sqlite: "deadpool-sqlite" on InMemory,
    diesel_async: "diesel-async" on Postgres::start(),
    bb8: "bb8" on Postgres::start(),
    r2d2: "r2d2" on InMemory,
    mysql_async: "mysql_async" on MariaDb::start(),
    redis: "redis" on Redis::start(),
}

#[test]
#[ignore = "needs PostgreSQL"]
fn under_a_web_server_each_hazard_has_its_handler_and_the_servers_own_waits_are_none() {
    let server = Postgres::start();
    let found = hazards("sqlx", "served", &server.url());
    let extractor = marked("served", "extracted")[0].line;
    let between = (extractor, extractor, "a request's body".to_owned());
    assert_eq!(waits(&found), sorted(marked_waits("served").into_iter().chain([between])));
    let entries: BTreeSet<_> = found.iter().flat_map(|it| it.evidence.entry.clone()).collect();
    assert_eq!(
        entries,
        ["comment", "pay", "upload"].map(|it| format!("hazards::served::{it}")).into()
    );
    let written =
        found.iter().filter(|it| it.message.starts_with("a transaction that has written"));
    assert_eq!(written.count(), 1);
}

#[test]
#[ignore = "needs PostgreSQL and Redis"]
fn redis_and_sql_are_each_another_service_to_the_other() {
    let (postgres, redis) = (Postgres::start(), Redis::start());
    let program = Watched::start(
        command("sqlx", "two servers", &postgres.url()).env("REDIS_URL", redis.url()),
    );
    assert_eq!(waits(&hazards_of(program)), marked_waits("mixed"));
}

#[test]
#[ignore = "builds many crates"]
fn threads_have_an_order_of_pools_and_guards_that_outlive_them() {
    let found = hazards("r2d2", "threads", "").into_iter().map(|it| (it.kind, it.site));
    let expected =
        [Kind::LockOrder, Kind::OutlivesTask].into_iter().zip(marked("mixed", "threads"));
    assert_eq!(sorted(found), sorted(expected));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_listener_a_leader_and_a_test_librarys_pool_raise_nothing() {
    let server = Postgres::start();
    assert_eq!(hazards("sqlx", "on purpose", &server.url()), []);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_lines_time_is_split_by_where_it_went_and_by_whom_it_served() {
    const TENTH: u64 = 100_000_000;
    let server = Postgres::start();
    for pool in ["sqlx", "sea-orm", "deadpool-postgres", "diesel-async", "bb8"] {
        let mut program = start(pool, "timed", &server.url());
        program.finding(Kind::HeldAcrossWait);
        let line = wait_for("both jobs", || {
            let mut sites =
                program.snapshot(tools!()).pools.into_iter().flat_map(|pool| pool.sites);
            sites.find(|it| it.hold.count() == 2 && it.site == marked("healthy", "timed")[0])
        });
        // Each bound follows from the pauses alone, however slow the machine is.
        let database = line.database_ns.unwrap();
        assert!((6 * TENTH..=line.slot_ns - 6 * TENTH).contains(&database), "{pool}: {line:?}");
        let [wait] = &line.awaits[..] else { panic!("{pool}: {line:?}") };
        assert_eq!(wait.site, marked("healthy", "timed: a timer")[0]);
        assert!(
            (5 * TENTH..=line.slot_ns - database).contains(&wait.waited_ns),
            "{pool}: {line:?}"
        );
        let entries =
            line.entries.iter().map(|it| (it.entry.rsplit("::").next().unwrap(), it.checkouts));
        assert_eq!(sorted(entries), [("export", 1), ("search", 1)], "{pool}");
    }
}

#[test]
#[ignore = "builds many crates"]
fn without_types_the_keeper_is_learnt_from_where_its_guard_is_seen() {
    // Its source is newer than this copy, and so is not read.
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("without_types");
    Ran::of(Command::new("cp").arg(route::without_types()).arg(&program)).ends(0);
    Ran::of(Command::new("touch").args(["-t", "200101010000"]).arg(&program)).ends(0);
    let source = include_str!("../../applications/examples/without_types.rs");
    for (job, hazards, kind) in [
        ("send_mail", "on", Kind::HeldAcrossWait),
        ("sync_vault", "on", Kind::HeldAcrossWait),
        ("load_icon", "on", Kind::HeldAcrossWait),
        ("load_icon", "off", Kind::LongHold),
    ] {
        let mut running =
            Watched::start(Command::new(&program).arg(job).env("POOLSCOPE_HAZARDS", hazards));
        let finding = running.finding(kind);
        assert_eq!(Some(finding.site.line), marked_line(source, job), "{finding}");
        assert_eq!(finding.evidence.entry, Some(format!("without_types::{job}")));
    }
}

#[test]
#[ignore = "builds many crates"]
fn without_types_a_helper_whose_guard_is_never_seen_again_is_known_by_its_source() {
    let source = include_str!("../../applications/examples/without_types.rs");
    let mut running = Watched::start(Command::new(route::without_types()).arg("leak"));
    let finding = running.finding(Kind::NeverReturned);
    assert_eq!(Some(finding.site.line), marked_line(source, "leak"), "{finding}");
}

#[test]
#[ignore = "builds many crates"]
fn check_shows_hazards_fails_on_request_and_accepts_each_wait_by_itself() {
    let folder = tempfile::tempdir().unwrap();
    let check = |flags: &str| {
        let mut command =
            tools!().command(folder.path(), &format!("poolscope check --no-weave {flags} --"));
        command.arg(route::program("hazards")).args(["sqlx-sqlite", "waits"]);
        Ran::of(command.env("DATABASE_URL", InMemory.url()).env("POOLSCOPE_DIR", folder.path()))
    };
    let count = marked_waits("faulty").len();
    check("--format text").ends(0).says(&format!("{count} warnings")).says("call_gateway().await;");
    check("--deny hazards")
        .ends(1)
        .says("error[held-across-wait]")
        .says("would fill this pool of 10");
    check("--deny hazards --accept").ends(0);
    check("--deny hazards").ends(0).says(&format!("{count} accepted"));

    let file = folder.path().join("poolscope.toml");
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("Command::new", "Program::new"))
        .unwrap();
    check("--deny hazards").ends(1).says("1 error").says("renew it with `--accept`");
}
