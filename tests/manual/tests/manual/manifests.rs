//! Each TOML snippet becomes an application's manifest, which Cargo resolves without the network.

use std::{fs, path::Path, process::Command};

use toml::{Table, Value};

use crate::{SNIPPETS, Snippet};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
const PACKAGE: &str = "[workspace]\n[package]\nname = 'shop'\nedition = '2024'\n";
/// Cargo passes over any other, and warns only in a build.
const DEPENDENCY_KEYS: &[&str] =
    &["default-features", "features", "optional", "package", "version"];

/// Its output, or else its complaint.
fn cargo(folder: &Path, arguments: &[&str]) -> Result<Vec<u8>, String> {
    let mut cargo = Command::new(env!("CARGO"));
    // From the checkout, so that the configuration is the one that fetched the crates.
    cargo.current_dir(ROOT).args(arguments).args(["--offline", "--color=never", "--manifest-path"]);
    let output = cargo.arg(folder.join("Cargo.toml")).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    if output.status.success() { Ok(output.stdout) } else { Err(said.into_owned()) }
}

/// The name and folder of each crate of the workspace.
fn our_crates() -> Vec<(String, String)> {
    let json = cargo(ROOT.as_ref(), &["metadata", "--no-deps", "--format-version=1"]).unwrap();
    let metadata: serde_json::Value = serde_json::from_slice(&json).unwrap();
    let entry = |package: &serde_json::Value| {
        let [name, manifest] = ["name", "manifest_path"].map(|key| package[key].as_str().unwrap());
        (name.to_owned(), manifest.trim_end_matches("Cargo.toml").to_owned())
    };
    metadata["packages"].as_array().unwrap().iter().map(entry).collect()
}

/// Lines before the first table are dependencies. Ours get a `path`, and keep their `version`.
fn manifest(snippet: &str) -> Result<Table, String> {
    let snippet = snippet.replace("[dependencies]\n", "");
    let text = format!("{PACKAGE}[dependencies]\n{snippet}");
    let mut manifest: Table = text.parse().map_err(|error| format!("{error}"))?;
    let dependencies = manifest["dependencies"].as_table_mut().unwrap();
    if dependencies.is_empty() {
        dependencies.insert("poolscope".into(), "*".into());
    }
    let ours = our_crates();
    let tables = manifest.iter_mut().filter(|(name, _)| name.ends_with("dependencies"));
    for (key, dependency) in tables.filter_map(|(_, table)| table.as_table_mut()).flatten() {
        if dependency.is_str() {
            *dependency = Table::from_iter([("version".into(), dependency.clone())]).into();
        }
        let mut keys = dependency.as_table().into_iter().flat_map(Table::keys);
        if let Some(unknown) = keys.find(|key| !DEPENDENCY_KEYS.contains(&key.as_str())) {
            return Err(format!("a dependency has no key `{unknown}`"));
        }
        let package = dependency.get("package").and_then(Value::as_str).unwrap_or(key);
        if let Some((_, folder)) = ours.iter().find(|(name, _)| name == package) {
            dependency.as_table_mut().unwrap().insert("path".into(), folder.as_str().into());
        }
    }
    Ok(manifest)
}

fn resolve(snippet: &str) -> Result<(), String> {
    let (manifest, folder) = (manifest(snippet)?, tempfile::tempdir().unwrap());
    let folder = folder.path();
    fs::write(folder.join("Cargo.toml"), manifest.to_string()).unwrap();
    fs::create_dir(folder.join("src")).unwrap();
    fs::write(folder.join("src/lib.rs"), "").unwrap();
    // Cargo keeps to these versions, which it has fetched.
    fs::copy(Path::new(ROOT).join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
    cargo(folder, &["update", "--workspace"])?;

    // Only a build would tell of a profile for a package that is not there.
    let profiles = manifest.get("profile").and_then(Value::as_table).into_iter().flatten();
    let packages = profiles.filter_map(|(_, profile)| profile.get("package")?.as_table()).flatten();
    for (package, _) in packages.filter(|(package, _)| *package != "*") {
        cargo(folder, &["pkgid", package])?;
    }
    Ok(())
}

#[test]
fn every_toml_snippet_resolves() {
    let snippets: Vec<_> = SNIPPETS
        .iter()
        .filter(|snippet| {
            snippet.language == "toml" && !snippet.code.starts_with("# poolscope.toml")
        })
        .collect();
    assert!(!snippets.is_empty());
    for Snippet { place, code, .. } in snippets {
        resolve(code).unwrap_or_else(|complaint| panic!("{place}: {complaint}"));
    }
}

#[test]
fn a_wrong_version_feature_key_or_package_is_caught() {
    for (snippet, complaint) in [
        (r#"poolscope-bb8 = "0.0.1""#, "failed to select a version"),
        (r#"poolscope-bb8 = { version = "*", features = ["allways"] }"#, "allways"),
        (r#"poolscope-bb8 = { version = "*", feature = ["always"] }"#, "no key `feature`"),
        ("[profile.dev.package]\nbacktrase = { opt-level = 2 }", "backtrase"),
    ] {
        let said = resolve(snippet).unwrap_err();
        assert!(said.contains(complaint), "{said}");
    }
}
