//! Writing a recording.

use std::{
    io::{self, Write},
    mem,
};

use anyhow::ensure;
use poolscope_instrument::{live::Follower, model::Snapshot};
use zstd::Encoder;

use super::lines::{FORMAT, Header, MAX_RECORD_BYTES, MAX_RECORD_MIB, Record, VERSION};

/// Every this many records is whole: about one each half minute.
pub(super) const WHOLE_EVERY: u64 = 60;
const LEVEL: i32 = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Packing {
    Plain,
    /// A frame for each whole record and those that add to it.
    Zstandard,
}

/// Writes each record at once and in one piece, so a crash costs at most the last.
pub(crate) struct Writer<W> {
    out: W,
    packing: Packing,
    frame: Option<Encoder<'static, Vec<u8>>>,
    follower: Follower,
    records: u64,
    first_ms: u64,
    last_ms: u64,
}

impl<W: Write> Writer<W> {
    pub(crate) fn new(out: W, packing: Packing) -> io::Result<Self> {
        let follower = Follower::default();
        let mut writer =
            Self { out, packing, frame: None, follower, records: 0, first_ms: 0, last_ms: 0 };
        let header = Header { format: FORMAT.into(), version: VERSION };
        writer.write((serde_json::to_string(&header)? + "\n").as_bytes())?;
        Ok(writer)
    }

    fn write(&mut self, line: &[u8]) -> io::Result<()> {
        let frame = match &mut self.frame {
            _ if self.packing == Packing::Plain => return self.out.write_all(line),
            Some(frame) => frame,
            none => {
                let frame = none.insert(Encoder::new(Vec::new(), LEVEL)?);
                frame.include_checksum(true)?;
                frame
            }
        };
        frame.write_all(line)?;
        frame.flush()?;
        self.out.write_all(&mem::take(frame.get_mut()))
    }

    /// Without this at the end, `zstd` takes the file to be cut off.
    pub(crate) fn end_frame(&mut self) -> io::Result<()> {
        self.frame.take().map_or(Ok(()), |frame| self.out.write_all(&frame.finish()?))
    }

    /// Adds the next snapshot of a live stream.
    pub(crate) fn add(&mut self, snapshot: Snapshot) -> anyhow::Result<()> {
        if self.records == 0 {
            self.first_ms = snapshot.time_ms;
        }
        self.last_ms = snapshot.time_ms;
        let mut line = if self.records.is_multiple_of(WHOLE_EVERY) {
            self.end_frame()?;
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
        self.write(&line)?;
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
