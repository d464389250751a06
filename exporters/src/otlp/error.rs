//! What can go wrong with export.

use std::{fmt::Display, io};

use poolscope_instrument::text::printable;

/// Export could not start, or could not finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting cannot be used.
    #[error("cannot export over OTLP: {setting}: {problem}")]
    #[non_exhaustive]
    Setting {
        /// The variable, or the builder's method.
        setting: String,
        /// What is wrong with its value.
        problem: String,
    },
    /// A thread could not be started.
    #[error("cannot start the OTLP export thread")]
    Thread(#[source] io::Error),
    /// The collector did not take everything at shutdown.
    #[error("the OTLP collector did not take {}", undelivered(*.metrics, *.findings))]
    #[non_exhaustive]
    Undelivered {
        /// Whether the last metrics were lost.
        metrics: bool,
        /// How many findings were.
        findings: usize,
    },
}

impl Error {
    pub(super) fn setting(setting: &str, problem: impl Display) -> Self {
        let problem = printable(&problem.to_string()).into_owned();
        Self::Setting { setting: setting.to_owned(), problem }
    }
}

fn undelivered(metrics: bool, findings: usize) -> String {
    let plural = if findings == 1 { "" } else { "s" };
    match (metrics, findings) {
        (_, 0) => "the last metrics".to_owned(),
        (true, _) => format!("the last metrics and {findings} finding{plural}"),
        (false, _) => format!("{findings} finding{plural}"),
    }
}
