//! The gallery on the native pool and the drop-ins.
#![cfg(unix)]

mod scenes;

mod route {
    pub(crate) const ALL: &[&str] = &["native", "sqlx", "sqlx08", "deadpool", "bb8", "r2d2"];
    pub(crate) const ASYNC: &[&str] = &["native", "sqlx", "sqlx08", "deadpool", "bb8"];
    pub(crate) const SEES_TRANSACTIONS: &[&str] = &["native"];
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
