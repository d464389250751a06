//! Writing a recording.

use std::io::{self, Write};

use anyhow::ensure;
use poolscope_instrument::{live::Follower, model::Snapshot};

use super::lines::{FORMAT, Header, MAX_RECORD_BYTES, MAX_RECORD_MIB, Record, VERSION};

/// Every this many records is whole: about one each half minute.
pub(super) const WHOLE_EVERY: u64 = 60;

/// Writes each record at once and in one piece, so a crash costs at most the last.
pub(crate) struct Writer<W> {
    out: W,
    follower: Follower,
    records: u64,
    first_ms: u64,
    last_ms: u64,
}

impl<W: Write> Writer<W> {
    pub(crate) fn new(mut out: W) -> io::Result<Self> {
        let header = Header { format: FORMAT.into(), version: VERSION };
        out.write_all((serde_json::to_string(&header)? + "\n").as_bytes())?;
        Ok(Self { out, follower: Follower::default(), records: 0, first_ms: 0, last_ms: 0 })
    }

    /// Adds the next snapshot of a live stream.
    pub(crate) fn add(&mut self, snapshot: Snapshot) -> anyhow::Result<()> {
        if self.records == 0 {
            self.first_ms = snapshot.time_ms;
        }
        self.last_ms = snapshot.time_ms;
        let mut line = if self.records.is_multiple_of(WHOLE_EVERY) {
            serde_json::to_vec(&Record { whole: true, snapshot: self.follower.apply(snapshot) })?
        } else {
            let line = serde_json::to_vec(&Record { whole: false, snapshot: &snapshot })?;
            self.follower.apply(snapshot);
            line
        };
        ensure!(
            line.len() <= MAX_RECORD_BYTES,
            "a snapshot is over the limit of {MAX_RECORD_MIB} MiB for one record"
        );
        line.push(b'\n');
        self.out.write_all(&line)?;
        self.records += 1;
        Ok(())
    }

    pub(crate) fn records(&self) -> u64 {
        self.records
    }

    pub(crate) fn length_ms(&self) -> u64 {
        self.last_ms.saturating_sub(self.first_ms)
    }
}
