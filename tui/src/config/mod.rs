//! `poolscope.toml`: a project's thresholds, long-lived lines and accepted findings.

mod accepting;
mod place;

use std::{
    collections::BTreeMap,
    env, fs, io,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, anyhow};
use poolscope_instrument::recorder;
use serde::Deserialize;

pub(crate) use self::{accepting::Accepted, place::Place};
use crate::messages::tell;

pub(crate) const FILE: &str = "poolscope.toml";

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Config {
    /// The workspace's folder.
    #[serde(skip)]
    pub(crate) root: PathBuf,
    thresholds: BTreeMap<String, toml::Value>,
    #[serde(alias = "long_lived")]
    long_lived: Vec<Place>,
    pub(crate) accepted: Vec<Accepted>,
}

impl Config {
    /// That of the workspace in `root`, which need not have one.
    pub(crate) fn read(root: PathBuf) -> anyhow::Result<Self> {
        let path = root.join(FILE);
        let parse = || {
            let config: Self = toml::from_str(&text_of(&path)?)?;
            for (name, value) in config.thresholds() {
                recorder::threshold(name, &value)
                    .map_err(|problem| anyhow!("[thresholds]: {problem}"))?;
            }
            anyhow::Ok(config)
        };
        Ok(Self { root, ..parse().with_context(|| format!("cannot use {}", path.display()))? })
    }

    /// Removes the accepted entries at `removed`, and adds `added`.
    pub(crate) fn rewrite(&self, removed: &[usize], added: &[Accepted]) -> anyhow::Result<()> {
        let path = self.root.join(FILE);
        let write = || Accepted::write(&path, &text_of(&path)?, removed, added);
        write().with_context(|| format!("cannot write {}", path.display()))
    }

    /// A bare number is in seconds.
    fn thresholds(&self) -> impl Iterator<Item = (&str, String)> {
        let text = |value: &toml::Value| match value {
            toml::Value::String(text) => text.clone(),
            toml::Value::Integer(seconds) => seconds.to_string(),
            toml::Value::Float(seconds) => seconds.to_string(),
            other => other.type_str().to_owned(),
        };
        self.thresholds.iter().map(move |(name, value)| (name.as_str(), text(value)))
    }

    /// Hands it to the command's processes, and gives the variables that say the same. The environment wins.
    pub(crate) fn apply(&self, command: &mut Command) -> Vec<(&'static str, String)> {
        let thresholds = self.thresholds().map(|(name, value)| format!("{name}={value}"));
        let lines = self.long_lived.iter().flat_map(|place| {
            let entries = place.ignore_entries(&self.root);
            if entries.is_empty() {
                tell(format_args!("poolscope: warning: {FILE} calls {place} long-lived, but the source has no such place"));
            }
            entries
        });
        let lists: [(_, Vec<_>); 2] =
            [("POOLSCOPE_THRESHOLDS", thresholds.collect()), ("POOLSCOPE_IGNORE", lines.collect())];
        let mut variables = Vec::new();
        for (name, mut entries) in lists.into_iter().filter(|(_, entries)| !entries.is_empty()) {
            variables.push((name, entries.join(",")));
            entries.extend(env::var(name));
            command.env(name, entries.join(","));
        }
        variables
    }
}

/// Empty if there is no such file.
fn text_of(path: &Path) -> io::Result<String> {
    match fs::read_to_string(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(String::new()),
        text => Ok(text?.trim_start_matches('\u{feff}').to_owned()),
    }
}
