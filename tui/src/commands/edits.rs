//! `poolscope edits`: what `run` and `check` change in a project's dependencies as they are compiled.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, ensure};
use poolscope_weaver::command::edits;
use serde::Deserialize;

use crate::{format::safe, messages::tell};

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Show only these packages, such as `sqlx-core`
    #[arg(value_name = "PACKAGE")]
    packages: Vec<String>,
    /// The project's Cargo.toml, if it is not in or above this folder
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    manifest_path: Option<PathBuf>,
}

#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    version: String,
    manifest_path: PathBuf,
    /// `None` for one of the workspace, or one that is reached by a path.
    source: Option<String>,
}

pub(crate) fn run(options: &Options) -> anyhow::Result<()> {
    let mut woven = Vec::new();
    for Package { name, version, mut manifest_path, source } in packages(options)? {
        manifest_path.pop();
        let Some(diff) = edits(&name, &version, &manifest_path, source.is_none()) else { continue };
        if options.packages.is_empty() || options.packages.contains(&name) {
            match diff {
                Ok(diff) => print(&diff)?,
                Err(error) => {
                    tell(format_args!("warning: {name} {version} is not edited: {error}"))
                }
            }
        }
        woven.push(name);
    }
    woven.dedup();
    ensure!(!woven.is_empty(), "this project has no dependency that poolscope edits");
    for name in &options.packages {
        ensure!(woven.contains(name), "`{name}` is not among those edited: {}", woven.join(", "));
    }
    Ok(())
}

fn packages(options: &Options) -> anyhow::Result<Vec<Package>> {
    let mut cargo = Command::new("cargo");
    cargo.args(["metadata", "--format-version=1"]).stderr(Stdio::inherit());
    if let Some(manifest) = &options.manifest_path {
        cargo.arg("--manifest-path").arg(manifest);
    }
    let output = cargo.output().context("cannot run `cargo metadata`")?;
    ensure!(output.status.success(), "Cargo cannot list this project's dependencies");
    Ok(serde_json::from_slice::<Metadata>(&output.stdout)?.packages)
}

fn print(diff: &str) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    diff.lines().try_for_each(|line| writeln!(stdout, "{}", safe(line)))
}
