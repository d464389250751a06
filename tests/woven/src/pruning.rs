//! What CI keeps of a `target` folder.

use std::{fs, path::Path};

use serde_json::Value;

use crate::project::Project;

/// Leaves only the dependencies' own files in `target`, as the action `Swatinem/rust-cache` does.
pub fn prune_as_ci_does(project: &Project, target: &Path) {
    let said = project.run("cargo metadata --format-version=1").ends(0).said;
    let metadata: Value = serde_json::from_str(said.lines().next().unwrap()).unwrap();
    let packages = metadata["packages"].as_array().unwrap().iter();
    let mut kept = Vec::new();
    for package in packages.filter(|package| package["source"].is_string()) {
        let targets = package["targets"].as_array().unwrap().iter();
        for name in targets.chain([package]).flat_map(|it| it["name"].as_str()) {
            let as_crate = name.replace('-', "_");
            kept.extend([name.to_owned(), format!("lib{as_crate}"), as_crate]);
        }
    }
    let profile = target.join("debug");
    keep_only(&profile, |name| ["build", "deps", ".fingerprint"].contains(&name));
    for folder in ["build", "deps", ".fingerprint"] {
        keep_only(&profile.join(folder), |name| {
            let without_hash = name.rsplit_once('-').map_or(name, |(stem, _)| stem);
            kept.iter().any(|it| it == name || it == without_hash)
        });
    }
}

fn keep_only(folder: &Path, is_kept: impl Fn(&str) -> bool) {
    for entry in fs::read_dir(folder).into_iter().flatten().map(Result::unwrap) {
        if !is_kept(entry.file_name().to_str().unwrap()) {
            fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path())).unwrap();
        }
    }
}
