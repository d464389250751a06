//! What a holder is doing: where its task is parked, and its statement.

use poolscope_instrument::model::{Kind, Unparked};
use poolscope_test_support::{MariaDb, Postgres};
use poolscope_woven_tests::parked;

use crate::{
    applications::{marked, start},
    route,
};

macro_rules! on_the_newest_tokio {
    ($($check:ident),+) => {$(
        #[test]
        #[ignore = "builds many crates"]
        fn $check() {
            parked::$check(&route::program("parked"));
        }
    )+};
}

on_the_newest_tokio!(
    shows_each_wait,
    says_why_there_is_no_wait,
    tells_a_future_that_is_not_polled,
    finds_cycles_between_tasks,
    blames_the_task_that_blocks,
    loses_no_wake_up
);

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn each_drivers_last_statement_is_kept_without_its_literal() {
    let (postgres, mariadb) = (Postgres::start(), MariaDb::start());
    let programs = [
        ("sqlx_drivers", postgres.url(), true),
        ("sqlx_drivers", mariadb.url(), true),
        ("sqlx_drivers", "sqlite::memory:".to_owned(), true),
        ("sea_orm", postgres.url(), true),
        ("rocket_pools", postgres.url(), false),
        ("rocket_sync_pools", postgres.url(), false),
        ("diesel_async", postgres.url(), false),
        ("diesel", String::new(), false),
    ];
    for (name, in_transaction, mut program) in
        programs.map(|(name, url, open)| (name, open, start(name, &url)))
    {
        let finding = program.finding(Kind::LongHold);
        let statement = finding
            .evidence
            .statement
            .as_ref()
            .map(|it| (&*it.text, it.running, it.in_transaction));
        assert_eq!(statement, Some(("SELECT ?", false, in_transaction)), "{name}: {finding}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_query_that_is_not_polled_is_not_told_to_be_faster() {
    let server = Postgres::start();
    let finding = start("unpolled_query", &server.url())
        .finding_that("an unpolled future", |it| it.evidence.unparked == Some(Unparked::SetAside));
    let parked = finding.evidence.parked.first().map(|it| it.site.clone());
    assert_eq!(parked, marked("unpolled_query", "parked"), "{finding}");
    assert!(finding.advice.starts_with("a `buffered` stream"), "{finding}");
}
