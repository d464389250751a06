//! `poolscope cache`: the folder where `run` and `check` keep the compiled recorder.

use std::io::{self, Write};

use poolscope_weaver::command::Cache;

use crate::format::safe;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Action {
    /// Remove all that it holds; the next build compiles the recorder again
    Clear,
}

pub(crate) fn run(action: Option<Action>) -> anyhow::Result<()> {
    let cache = Cache::open()?;
    let (folder, megabytes) = (safe(cache.folder().display()), cache.size().div_ceil(1_000_000));
    match action {
        None => writeln!(io::stdout(), "{megabytes} MB in {folder}")?,
        Some(Action::Clear) => {
            cache.clear()?;
            writeln!(io::stdout(), "removed {megabytes} MB from {folder}")?;
        }
    }
    Ok(())
}
