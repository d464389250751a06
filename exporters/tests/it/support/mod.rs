//! What the tests share.

pub(crate) mod application;
pub(crate) mod certificates;
pub(crate) mod collector;
pub(crate) mod pools;
pub(crate) mod scrape;
pub(crate) mod translate;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

/// A file of the repository.
pub(crate) fn path(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(file)
}

pub(crate) fn read(file: &str) -> String {
    fs::read_to_string(path(file)).unwrap()
}

/// Runs `command`. The error is all that it printed.
pub(crate) fn run(command: &mut Command) -> Result<(), String> {
    let output = command.output().unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    if output.status.success() { Ok(()) } else { Err(printed) }
}

/// The metric names in a PromQL expression or a page of text.
pub(crate) fn metric_names(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("poolscope_") || word.starts_with("db_client_"))
}
