//! The programs in `applications`, built once for all tests.

use std::{
    env,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use poolscope_woven_tests::{Ran, tools};

pub(crate) const ALL: &[&str] = &["sqlx", "sqlx08", "deadpool", "bb8", "mobc", "r2d2"];
pub(crate) const ASYNC: &[&str] = &["sqlx", "sqlx08", "deadpool", "bb8", "mobc"];
pub(crate) const SEES_TRANSACTIONS: &[&str] = &["sqlx", "sqlx08"];
pub(crate) const SEES_STATEMENTS: &[&str] = ALL;
pub(crate) const NAMES_HOOKS: &[&str] = &["deadpool", "bb8", "r2d2"];
pub(crate) const SOURCES: &str = "gallery";
pub(crate) const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/applications");

/// What the build said.
static BUILT: LazyLock<String> = LazyLock::new(|| {
    let mut build = tools!().command(FOLDER.as_ref(), "poolscope run -- cargo build --locked");
    // `scripts/portable` sets it.
    for setting in env::var("APPLICATIONS_PROFILE").unwrap_or_default().split_whitespace() {
        build.arg(format!("--config=profile.dev.package.applications.{setting}"));
    }
    Ran::of(build.env("CARGO_TARGET_DIR", target())).ends(0).said
});

fn target() -> PathBuf {
    Path::new(tools!().kept).join("applications")
}

#[test]
#[ignore = "builds many crates"]
fn every_recipe_fits() {
    assert!(!BUILT.contains("warning:"), "{}", *BUILT);
}

pub(crate) fn program(name: &str) -> PathBuf {
    let _built = &*BUILT;
    target().join("debug").join(name)
}

/// The example of that name, which is built with line tables only.
pub(crate) fn without_types() -> PathBuf {
    let line = "poolscope run -- cargo rustc --locked --example without_types -- -Cdebuginfo=line-tables-only";
    let _built = &*BUILT;
    Ran::of(tools!().command(FOLDER.as_ref(), line).env("CARGO_TARGET_DIR", target())).ends(0);
    program("examples/without_types")
}

pub(crate) fn gallery() -> PathBuf {
    program("gallery")
}
