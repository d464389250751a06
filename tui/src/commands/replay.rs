//! `poolscope replay` without a terminal.

use std::{
    io::{self, BufWriter, Write},
    path::Path,
};

use super::plain_text::write_snapshot;
use crate::{
    format::{counted, date_time, kind_and_cause, millis, offset, safe},
    messages::tell,
    recording::Recording,
};

pub(crate) fn print_text(file: &Path) -> anyhow::Result<()> {
    let mut recording = Recording::open(file)?;
    if let Some(damage) = recording.damage() {
        tell(format_args!("warning: {}: {damage}", file.display()));
    }
    let mut out = BufWriter::new(io::stdout().lock());
    let entries = recording.entries().to_vec();
    let records = counted(entries.len() as u64, "snapshot");
    let start = date_time(recording.snapshot(0)?.time_ms);
    writeln!(out, "{records} over {}, from {start}", millis(recording.length_ms()))?;
    for (index, entry) in entries.iter().enumerate().filter(|(_, entry)| !entry.raised.is_empty()) {
        let snapshot = recording.snapshot(index)?;
        for finding in snapshot.findings.iter().filter(|f| entry.raised.contains(&f.id)) {
            let (at, kind) = (offset(entry.at_ms), kind_and_cause(finding));
            let (site, message) = (safe(&finding.site), safe(&finding.message));
            writeln!(out, "{at:>7}  {} {kind} at {site}: {message}", finding.severity)?;
        }
    }
    write!(out, "\nAt the end: ")?;
    write_snapshot(&mut out, &*recording.snapshot(entries.len() - 1)?)?;
    Ok(out.flush()?)
}
