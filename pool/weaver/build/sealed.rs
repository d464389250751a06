//! The runtime with every dependency beside it, each with a manifest that names only its neighbours.

use std::{
    collections::BTreeMap,
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    Result,
    files::{self, Files},
};

/// Apart from the workspace, so that Cargo resolves none of the runtime's optional dependencies.
const ROOT: &str = r#"
package = { name = "root", edition = "2021" }
lib = { path = "none.rs" }
workspace = { resolver = "3" }
dependencies = { poolscope-hooks = { path = "../source/pool/hooks" } }
"#;

/// A file, and the text to take out of it.
type Patch = (&'static str, &'static str);

/// By package. Each takes out impls for the standard library's types, such as `PartialEq<Value> for u64`.
/// The application would see those, and could no longer infer the other side of `count == text.parse()?`.
const PATCHES: [(&str, &[Patch]); 2] = [
    ("serde_json", &[("src/value/mod.rs", "mod partial_eq;")]),
    (
        "humantime",
        &[
            ("src/lib.rs", "mod wrapper;"),
            ("src/lib.rs", "pub use self::wrapper::{Duration, Timestamp};"),
        ],
    ),
];

#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
    resolve: Resolve,
}

#[derive(Deserialize)]
struct Package {
    id: String,
    name: String,
    version: String,
    edition: String,
    manifest_path: PathBuf,
    targets: Vec<Target>,
}

#[derive(Deserialize)]
struct Target {
    kind: Vec<String>,
    name: String,
    src_path: PathBuf,
}

#[derive(Deserialize)]
struct Resolve {
    root: String,
    nodes: Vec<Node>,
}

#[derive(Deserialize)]
struct Node {
    id: String,
    features: Vec<String>,
    deps: Vec<Dependency>,
}

#[derive(Deserialize)]
struct Dependency {
    name: String,
    pkg: String,
    dep_kinds: Vec<DependencyKind>,
}

#[derive(Deserialize)]
struct DependencyKind {
    kind: Option<String>,
    target: Option<String>,
}

/// Takes the dependencies from those that Cargo has downloaded to build the command itself.
pub(crate) fn files(source: &Files, staged: &Path) -> Result<Files> {
    let _ = fs::remove_dir_all(staged);
    files::write(source, staged)?;
    let root = staged.join("root");
    files::write(&Files::from([("Cargo.toml".into(), ROOT.into())]), &root)?;
    fs::copy(staged.join("source/Cargo.lock"), root.join("Cargo.lock"))?;
    // `cargo install` ignores the lock file, and has downloaded other versions.
    let Metadata { packages, resolve } = metadata(&root).or_else(|_| {
        fs::remove_file(root.join("Cargo.lock"))?;
        metadata(&root)
    })?;
    let packages: BTreeMap<_, _> =
        packages.iter().map(|package| (package.id.as_str(), package)).collect();
    let mut files = Files::new();
    for node in resolve.nodes.iter().filter(|node| node.id != resolve.root) {
        let package = packages[node.id.as_str()];
        let place = Path::new("sealed").join(package.folder_name());
        let mut own = files::read(package.folder(), &place)?;
        let is_needless =
            ["benches", "examples", "tests", "CHANGELOG.md", "Cargo.lock", "Cargo.toml.orig"]
                .map(|it| place.join(it));
        own.retain(|path, _| !is_needless.iter().any(|it| path.starts_with(it)));
        if let Some((_, edits)) = PATCHES.iter().find(|(name, _)| *name == package.name) {
            for (file, removed) in *edits {
                let missing = || format!("{} has no `{removed}` in {file}", package.name);
                let bytes = own.get_mut(&place.join(file)).ok_or_else(missing)?;
                let text = String::from_utf8_lossy(bytes);
                text.contains(removed).then_some(()).ok_or_else(missing)?;
                *bytes = text.replace(removed, "").into();
            }
            // A build from the registry takes it from there.
            let patched = Path::new("source/patched").join(&package.name);
            for (path, bytes) in &own {
                files.insert(patched.join(path.strip_prefix(&place)?), bytes.clone());
            }
        }
        own.insert(
            place.join("Cargo.toml"),
            toml::to_string(&manifest(package, node, &packages)?)?.into(),
        );
        files.extend(own);
    }
    Ok(files)
}

fn metadata(root: &Path) -> Result<Metadata> {
    let output = Command::new(env::var_os("CARGO").ok_or("Cargo sets CARGO")?)
        .args([
            "metadata",
            "--format-version=1",
            "--offline",
            "--filter-platform",
            &env::var("TARGET")?,
        ])
        .current_dir(root)
        .output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

impl Package {
    fn folder(&self) -> &Path {
        self.manifest_path.parent().unwrap_or(&self.manifest_path)
    }

    /// The weaver names one of them, which so has no version.
    fn folder_name(&self) -> String {
        match self.name.as_str() {
            "poolscope-hooks" => self.name.clone(),
            name => format!("{name}-{}", self.version),
        }
    }
}

/// `backtrace` asks `object` for every format of program, and reads only its own platform's.
fn is_foreign_format(package: &Package, feature: &str) -> bool {
    let is_apple = env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor == "apple");
    let others: &[_] = if is_apple { &["elf"] } else { &["macho", "archive"] };
    package.name == "object"
        && (others.contains(&feature) || ["coff", "pe", "xcoff"].contains(&feature))
}

/// With the features that were resolved and are needed, all on, and no other.
fn manifest(package: &Package, node: &Node, packages: &BTreeMap<&str, &Package>) -> Result<Value> {
    let features =
        node.features.iter().filter(|it| *it != "default" && !is_foreign_format(package, it));
    let mut manifest = json!({
        "package": { "name": package.name, "version": package.version, "edition": package.edition, "build": false },
        // The compiler then skips the work of looking for them.
        "lints": { "rust": { "warnings": "allow" } },
        "features": features.clone().map(|feature| (feature.clone(), json!([]))).collect::<Value>(),
    });
    manifest["features"]["default"] = features.cloned().collect();
    for target in &package.targets {
        let path = target.src_path.strip_prefix(package.folder())?;
        match target.kind.first().map(String::as_str) {
            Some("custom-build") => manifest["package"]["build"] = json!(path),
            Some(kind @ ("lib" | "rlib" | "proc-macro")) => {
                manifest["lib"] = json!({ "name": target.name, "path": path, "proc-macro": kind == "proc-macro" });
            }
            _ => {}
        }
    }
    for dependency in &node.deps {
        let other = packages[dependency.pkg.as_str()];
        for DependencyKind { kind, target } in &dependency.dep_kinds {
            let table = match target {
                Some(target) => &mut manifest["target"][target],
                None => &mut manifest,
            };
            let section = kind
                .as_ref()
                .map_or("dependencies".to_owned(), |kind| format!("{kind}-dependencies"));
            table[section][&dependency.name] =
                json!({ "package": other.name, "path": format!("../{}", other.folder_name()) });
        }
    }
    Ok(manifest)
}
