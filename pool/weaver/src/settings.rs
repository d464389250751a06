//! What the command tells the wrappers that Cargo starts.

use std::{
    collections::BTreeSet,
    env,
    ffi::OsString,
    hash::{DefaultHasher, Hash, Hasher},
};

use serde::{Deserialize, Serialize};

use crate::{cache::Cache, progress::Progress};

pub(crate) const VARIABLE: &str = "POOLSCOPE_WEAVE";
/// Cargo compiles the pool crates again when this changes.
pub(crate) const EXPORTS_VARIABLE: &str = "__POOLSCOPE_EXPORTS";
/// Has the settings to link into each program. Cargo compiles those again when it changes.
pub(crate) const BUILT_IN_VARIABLE: &str = "__POOLSCOPE_BUILT_IN";

/// An exporter that is built into the program.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Export {
    /// Serves on `POOLSCOPE_PROMETHEUS`.
    Prometheus,
    /// Sends as the `OTEL_*` variables say.
    Otlp,
}

/// The choices that change what is built.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Options {
    /// The exporters.
    pub exports: BTreeSet<Export>,
    /// Whether the application's own crates get line tables where their profile has none.
    pub adds_line_tables: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub(crate) options: Options,
    pub(crate) cache: OsString,
    /// The wrapper that the user has configured, which ours calls.
    pub(crate) inner_wrapper: Option<OsString>,
    /// The same for rustdoc.
    pub(crate) rustdoc: Option<OsString>,
    pub(crate) is_offline: bool,
    /// Tells this command's wrappers from an earlier one's.
    pub(crate) start: String,
    pub(crate) progress: Progress,
}

impl Settings {
    pub(crate) fn inherited() -> Option<Self> {
        serde_json::from_str(&env::var(VARIABLE).ok()?).ok()
    }

    pub(crate) fn cache(&self) -> Cache {
        Cache(self.cache.clone().into())
    }
}

impl Options {
    /// Differs whenever every crate must be built anew. The exporters touch only the pool crates.
    pub(crate) fn salt(&self) -> String {
        hash((env!("RUNTIME_HASH"), env!("WEAVER_HASH"), self.adds_line_tables))
    }
}

pub(crate) fn hash(value: impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}
