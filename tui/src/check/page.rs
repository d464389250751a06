//! The page that `check --html` writes, from what each process left behind as it ended.

use std::{collections::HashMap, fs, io::BufWriter, path::Path};

use anyhow::Context;
use poolscope_instrument::{FIGURES_EXTENSION, FIGURES_WANTED, model::Snapshot};

use super::{render, report::Report};
use crate::{
    report::{Format, Tally},
    source::Sources,
};

/// For the processes that will write their findings into `folder`.
pub(super) fn ask_for_figures(folder: &Path) -> anyhow::Result<()> {
    fs::write(folder.join(FIGURES_WANTED), "").context("cannot write to the temporary folder")
}

pub(super) fn write(
    path: &Path,
    folder: &Path,
    report: &Report,
    sources: Option<Sources>,
) -> anyhow::Result<()> {
    let (mut tally, mut names) = (Tally::default(), HashMap::new());
    for file in fs::read_dir(folder)? {
        let file = file?.path();
        if file.extension().is_some_and(|end| end == FIGURES_EXTENSION)
            && let Ok(mut last) = serde_json::from_slice::<Snapshot>(&fs::read(file)?)
        {
            // Each test may have a pool and a database of its own.
            for pool in &mut last.pools {
                pool.name = names.entry(pool.built_at.clone()).or_insert(pool.name.clone()).clone();
            }
            tally.add(last);
        }
    }
    let result =
        format!("poolscope check {}: {}.", report.outcome().in_a_word(), render::summary(report));
    let page = tally.finish_check(report.shown().map(|problem| &problem.finding), result);
    let mut out = BufWriter::new(fs::File::create(path)?);
    page.write(&mut out, Format::Html, sources)?;
    Ok(std::io::Write::flush(&mut out)?)
}
