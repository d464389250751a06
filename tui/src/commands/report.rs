//! `poolscope report`.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use clap::{ValueEnum, ValueHint};

use crate::{
    attach::{self, Attach, Stream},
    messages::tell,
    recording::{Records, is_a_recording},
    report::{Format, Report, Tally},
    source::Sources,
};

const AFTER_HELP: &str = "\
Examples:
  poolscope report                                 the running application, since it started
  poolscope report outage.zst -o outage.html       a page with charts
  poolscope report replica1.zst replica2.zst       the replicas of one service, together
  poolscope report after.zst --against before.zst  whether a fix worked";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(crate) struct Options {
    /// Files from `poolscope record`, which are merged [default: the running application]
    #[arg(value_name = "RECORDING", value_hint = ValueHint::FilePath, conflicts_with_all = ["pid", "connect", "wait"])]
    recordings: Vec<PathBuf>,
    /// How to write it [default: by the extension of --output, or else text]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// Write it to this file, and not to standard output
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
    /// Compare with this earlier run; give it once for each replica
    #[arg(long, value_name = "RECORDING", value_hint = ValueHint::FilePath)]
    against: Vec<PathBuf>,
    /// Leave out the lines of source code
    #[arg(long)]
    no_source: bool,
    /// The folder that has the application's source, if it was built elsewhere
    #[arg(long, value_name = "FOLDER", value_hint = ValueHint::DirPath, conflicts_with = "no_source")]
    source_root: Option<PathBuf>,
    #[command(flatten)]
    attach: Attach,
}

impl Options {
    pub(crate) fn attaches(&self) -> bool {
        self.recordings.is_empty()
    }
}

pub(crate) fn run(options: Options, earlier: Attach) -> anyhow::Result<()> {
    let output = options.output.as_deref().filter(|path| *path != Path::new("-"));
    if let Some(path) = output {
        ensure!(
            !is_a_recording(path),
            "{} is a recording; choose another name for the report",
            path.display()
        );
    }
    let mut report = if options.attaches() {
        let mut tally = Tally::default();
        tally.add(attach::parse(&Stream::open(options.attach.or(earlier).endpoint()?).first()?)?);
        tally.finish()
    } else {
        read(&options.recordings)?
    };
    if !options.against.is_empty() {
        report = report.against(&read(&options.against)?);
    }
    let by_extension = || Format::from_str(output?.extension()?.to_str()?, true).ok();
    let format = options.format.or_else(by_extension).unwrap_or(Format::Text);
    let mut written = Vec::new();
    report.write(
        &mut written,
        format,
        (!options.no_source).then(|| Sources::new(options.source_root)),
    )?;
    match output {
        Some(path) => {
            fs::write(path, written).with_context(|| format!("cannot write {}", path.display()))?;
            tell(format_args!("wrote {}", path.display()));
        }
        None => io::stdout().write_all(&written)?,
    }
    Ok(())
}

fn read(paths: &[PathBuf]) -> anyhow::Result<Report> {
    let cannot_read = |path: &Path| format!("cannot read {}", path.display());
    let mut recordings = Vec::new();
    for path in paths {
        let mut records = Records::open(path).with_context(|| cannot_read(path))?;
        recordings.push((
            records.next_snapshot().with_context(|| cannot_read(path))?,
            records,
            path,
        ));
    }
    // Several may be of one process.
    recordings.sort_by_key(|(first, ..)| first.as_ref().map(|snapshot| snapshot.time_ms));
    let mut tally = Tally::default();
    for (mut next, mut records, path) in recordings {
        while let Some(snapshot) = next {
            tally.add(snapshot);
            next = records.next_snapshot().with_context(|| cannot_read(path))?;
        }
        if let Some(damage) = records.damage() {
            tell(format_args!("warning: {}: {damage}", path.display()));
        }
    }
    Ok(tally.finish())
}
