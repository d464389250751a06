//! Lists the test files inside the downloaded bb8 and deadpool crates, as modules of `shipped`.

use std::{env, fmt::Write, fs, path::Path, process::Command};

use serde_json::Value;

fn main() {
    println!("cargo::rerun-if-changed=../../Cargo.lock");
    let variable = |name| env::var(name).expect("Cargo sets it");
    let mut cargo = Command::new(variable("CARGO"));
    cargo.args(["metadata", "--format-version=1", "--filter-platform", &variable("TARGET")]);
    let output = cargo.output().expect("run cargo metadata");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let metadata: Value = serde_json::from_slice(&output.stdout).expect("read cargo's metadata");
    let list = |value: &Value| value.as_array().expect("a list").clone();

    let mut modules = String::new();
    for name in ["bb8", "deadpool"] {
        let packages = list(&metadata["packages"]);
        let package = packages.iter().find(|package| package["name"] == name).expect("in the lock");
        let mut tests = list(&package["targets"]);
        tests.retain(|target| target["kind"][0] == "test");
        assert!(!tests.is_empty(), "{name} no longer ships its tests");
        for test in tests {
            let text = |key| test[key].as_str().expect("a string");
            let (path, module) = (text("src_path"), text("name"));
            writeln!(modules, "#[path = {path:?}] mod {name}_{module};")
                .expect("write to a string");
        }
    }
    fs::write(Path::new(&variable("OUT_DIR")).join("shipped.rs"), modules).expect("write the list");
}
