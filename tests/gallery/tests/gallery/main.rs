//! The gallery on the native pool and the drop-ins.
#![cfg(unix)]

mod scenes;

use poolscope_instrument::model::Kind::StuckSlot;

mod route {
    pub(crate) const ALL: &[&str] = &["native", "sqlx", "sqlx08", "deadpool", "bb8", "r2d2"];
    pub(crate) const ASYNC: &[&str] = &["native", "sqlx", "sqlx08", "deadpool", "bb8"];
    pub(crate) const SEES_TRANSACTIONS: &[&str] = &["native"];
    /// Those on a connection that is checked out.
    pub(crate) const SEES_STATEMENTS: &[&str] = &["native"];
    /// Besides sqlx's.
    pub(crate) const NAMES_HOOKS: &[&str] = &["native", "deadpool"];
    pub(crate) const SOURCES: &str = "tests/gallery/src";

    pub(crate) fn gallery() -> &'static str {
        env!("CARGO_BIN_EXE_gallery")
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn paused_time_and_long_lived_holders_are_quiet() {
    scenes::healthy("expected_holds", route::ALL);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_slow_hook_is_suspected_where_it_is_not_seen() {
    for finding in scenes::faulty("slow_hook", &["bb8", "r2d2"], &[(StuckSlot, None)]) {
        assert!(finding.advice.contains("unless a hook"), "{finding}");
    }
}
