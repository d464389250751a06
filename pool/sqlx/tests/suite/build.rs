//! Takes sqlx's pool tests out of the downloaded crates, so that they build with ours.

use std::{env, fs, path::Path, process::Command};

fn main() {
    let variable = |name| env::var(name).expect("cargo sets it");
    let metadata = Command::new(variable("CARGO"))
        .args(["metadata", "--format-version=1", "--filter-platform", &variable("TARGET")])
        .output()
        .expect("run cargo metadata");
    assert!(metadata.status.success(), "{}", String::from_utf8_lossy(&metadata.stderr));
    let metadata: serde_json::Value = serde_json::from_slice(&metadata.stdout).expect("JSON");

    let packages = metadata["packages"].as_array().expect("a list of packages");
    for sqlx in packages.iter().filter(|package| package["name"] == "sqlx") {
        let field = |name| sqlx[name].as_str().expect("a string");
        let source = Path::new(field("manifest_path")).with_file_name("tests/any/pool.rs");
        let tests = fs::read_to_string(&source).expect("sqlx ships its pool tests");
        // sqlx ignores a test that races the clock, and `--include-ignored` must not run it.
        let tests = tests.replace("#[ignore]", "#[cfg(any())]");
        let (series, _) = field("version").rsplit_once('.').expect("a version");
        let copy = Path::new(&variable("OUT_DIR")).join(format!("pool-{series}.rs"));
        fs::write(copy, tests).expect("write the tests");
    }

    // For `query!` while compiling, and for the tests, whatever database the shell names.
    println!("cargo::rustc-env=DATABASE_URL=sqlite::memory:");
    println!("cargo::rerun-if-changed=../../../../Cargo.lock");
}
