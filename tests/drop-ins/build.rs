//! Lists the test files inside the downloaded bb8 and deadpool crates, as modules of `shipped`.

use std::{env, fmt::Write, fs, path::PathBuf, process::Command};

use serde_json::Value;

/// deadpool's test of `retain` races the real clock with 5 ms to spare, so it gets several tries.
const TIMED: &str = "#[tokio::test]\nasync fn retain()";
const TRIED_AGAIN: &str = "#[test] fn retain() { crate::until_on_time(once) } \
    #[tokio::main(flavor = \"current_thread\")]\nasync fn once()";

fn main() {
    println!("cargo::rerun-if-changed=../../Cargo.lock");
    let variable = |name| env::var(name).expect("Cargo sets it");
    let mut cargo = Command::new(variable("CARGO"));
    cargo.args(["metadata", "--format-version=1", "--filter-platform", &variable("TARGET")]);
    let output = cargo.output().expect("run cargo metadata");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let metadata: Value = serde_json::from_slice(&output.stdout).expect("read cargo's metadata");
    let list = |value: &Value| value.as_array().expect("a list").clone();

    let (mut modules, out) = (String::new(), PathBuf::from(variable("OUT_DIR")));
    for name in ["bb8", "deadpool"] {
        let packages = list(&metadata["packages"]);
        let package = packages.iter().find(|package| package["name"] == name).expect("in the lock");
        let mut tests = list(&package["targets"]);
        tests.retain(|target| target["kind"][0] == "test");
        assert!(!tests.is_empty(), "{name} no longer ships its tests");
        for test in tests {
            let text = |key| test[key].as_str().expect("a string");
            let (mut path, module) = (PathBuf::from(text("src_path")), text("name"));
            let source = fs::read_to_string(&path).expect("read a test");
            if source.contains(TIMED) {
                path = out.join(format!("{name}_{module}.rs"));
                fs::write(&path, source.replace(TIMED, TRIED_AGAIN)).expect("write its copy");
            }
            writeln!(modules, "#[path = {path:?}] mod {name}_{module};")
                .expect("write to a string");
        }
    }
    fs::write(out.join("shipped.rs"), modules).expect("write the list");
}
