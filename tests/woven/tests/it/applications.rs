//! Unedited programs on ORMs and frameworks get their own lines blamed.

use std::{fs, process::Command};

use poolscope_instrument::model::{Kind, Site};
use poolscope_test_support::{MariaDb, Postgres, wait_for, wait_until};
use poolscope_woven_tests::{Watched, marked_line, tools};

use crate::route;

pub(crate) fn start(name: &str, url: &str) -> Watched {
    Watched::start(Command::new(route::program(name)).env("DATABASE_URL", url))
}

/// The line of the program `name` that has the comment `// mark`.
pub(crate) fn marked(name: &str, mark: &str) -> Option<Site> {
    let file = format!("src/bin/{name}.rs");
    let source = fs::read_to_string(format!("{}/{file}", route::FOLDER)).unwrap();
    Some(Site::new(&*file, marked_line(&source, mark)?))
}

/// Checks each line that the program has marked, and that its one pool is seen as it is.
fn keeps_one_connection(name: &str, url: &str, library: &str) -> Watched {
    let mut program = start(name, url);
    let finding = program.finding(Kind::LongHold);
    assert_eq!(Some(&finding.site), marked(name, "blamed").as_ref(), "{finding}");
    assert!(!finding.advice.contains("mark_long_lived"), "{finding}");
    if let Some(site) = marked(name, "parked") {
        let finding = program.finding_that("an await", |it| !it.evidence.parked.is_empty());
        assert_eq!(finding.evidence.parked[0].site, site, "{finding}");
    }
    if let Some(site) = marked(name, "dirty") {
        assert_eq!(program.finding(Kind::DirtyReturn).site, site);
    }
    let snapshot = program.snapshot(tools!());
    let [pool] = &snapshot.pools[..] else { panic!("{snapshot:#?}") };
    assert_eq!((&*pool.library, pool.counts.held, pool.counts.waiting), (library, 1, 0));
    if let Some(site) = marked(name, "built") {
        assert_eq!(pool.built_at, site);
    }
    assert!(!format!("{snapshot:?}{}", program.stderr()).contains(Postgres::PASSWORD));
    program
}

fn on_postgres(name: &str, library: &str) {
    let server = Postgres::start();
    let url = server.url();
    let program = keeps_one_connection(name, &url, library);
    assert_eq!(Some(&*program.snapshot(tools!()).pools[0].name), url.rsplit('/').next());
    wait_until("the count to be the server's", || {
        program.snapshot(tools!()).pools[0].counts.total == server.sessions()
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn sea_orm() {
    on_postgres("sea_orm", "sqlx");
}

#[test]
#[ignore = "builds many crates"]
fn diesel() {
    assert_eq!(keeps_one_connection("diesel", "", "r2d2").finding(Kind::LongHold).pool, "shop.db");
}

#[test]
#[ignore = "builds many crates"]
fn an_extractor_is_blamed_and_not_the_middleware_or_the_spawn_above_it() {
    for way in ["logged", "plain"] {
        keeps_one_connection("axum_extractor", way, "sqlx");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn diesel_async() {
    on_postgres("diesel_async", "deadpool");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn rockets_pools() {
    on_postgres("rocket_pools", "deadpool");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn rockets_blocking_pools() {
    on_postgres("rocket_sync_pools", "r2d2");
}

#[test]
#[ignore = "needs MariaDB"]
fn mysql_async() {
    let server = MariaDb::start();
    let program = keeps_one_connection("mysql_async", &server.url(), "mysql_async");
    let target = program.snapshot(tools!()).pools[0].target.clone().unwrap();
    assert_eq!(
        Some(&*target),
        server.url().rsplit(['@']).next().map(|it| it.trim_start_matches("mysql://"))
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn pools_are_named_by_their_drivers_and_an_own_managers_by_its_first_connection() {
    let server = Postgres::start();
    let mut program = start("named", &server.url());
    assert_eq!(program.finding(Kind::LongHold).pool, "postgres");
    let pools = program.snapshot(tools!()).pools;
    let targets: Vec<_> = pools.iter().flat_map(|pool| pool.target.clone()).collect();
    let unused =
        "/run/db/a db:7/b db/c db:5432/d /run/db:7/e db:3306/f data/g.db :memory: db:3306/h";
    assert_eq!(targets.join(" "), format!("{unused} 127.0.0.1:{}/postgres", server.port()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tower_sessions() {
    let server = Postgres::start();
    let finding = start("tower_sessions", &server.url()).finding(Kind::NestedAcquire);
    assert_eq!(Some(finding.site), marked("tower_sessions", "blamed"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_cancelled_wait_for_a_sessions_lock_is_a_dirty_return_unless_it_is_undone() {
    let server = Postgres::start();
    let finding = start("cancelled_lock", &server.url()).finding(Kind::DirtyReturn);
    assert_eq!(Some(&finding.site), marked("cancelled_lock", "dirty").as_ref(), "{finding}");
    assert!(finding.advice.contains("`lock_timeout`"), "{finding}");
}

#[test]
#[ignore = "builds many crates"]
fn a_finding_has_its_span_and_gets_past_the_log_filter() {
    let mut program = keeps_one_connection("filtered_log", "", "deadpool");
    assert_eq!(&*program.finding(Kind::LongHold).evidence.span.unwrap().name, "order");
    wait_until("the finding on stderr", || program.stderr().contains("warning[long-hold]"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn beside_drop_ins_each_pool_is_recorded_once_on_one_socket() {
    let server = Postgres::start();
    let program = start("beside_drop_ins", &server.url());
    let lines = wait_for("a finding for each", || {
        let new = program.findings().into_iter().filter(|it| it.status == Default::default());
        Some(new.map(|finding| finding.site.line).collect::<Vec<_>>())
            .filter(|lines| lines.len() >= 4)
    });
    let mut pools: Vec<_> =
        program.snapshot(tools!()).pools.iter().map(|it| (it.counts.max, it.counts.held)).collect();
    pools.sort_unstable();
    assert_eq!((lines.len(), pools), (4, [1, 2, 3, 4].map(|max| (Some(max), 1)).to_vec()));
}
