//! Reading a recording from start to end, past any damage.

use std::{
    fmt,
    fs::File,
    io::{BufRead, BufReader, Read},
    path::Path,
};

use anyhow::{bail, ensure};
use poolscope_instrument::model::{FORMAT_VERSION, Snapshot};

use super::{
    decode::Saved,
    frames::LOST,
    lines::{FORMAT, Header, MAX_RECORD_BYTES, MAX_RECORD_MIB, Record, VERSION},
};
use crate::{
    attach::Versioned,
    format::{counted, keep_start},
};

pub(crate) struct Records<R> {
    text: BufReader<R>,
    bytes: Vec<u8>,
    /// Of the line that was read last.
    pub(super) place: Place,
    damage: Damage,
    has_any: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Place {
    pub(super) offset: u64,
    pub(super) line: u64,
}

/// The lines that could not be read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Damage {
    lines: u64,
    first_line: u64,
    /// What is wrong with the first.
    reason: String,
    /// Whether the file ends in the middle of a record.
    is_cut: bool,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { lines, first_line, reason, is_cut } = self;
        if *lines == 1 && *is_cut {
            return write!(f, "cut off in line {first_line}; everything before the cut is here");
        }
        write!(f, "skipped {}, from line {first_line}: {reason}", counted(*lines, "damaged line"))
    }
}

impl Records<Box<dyn Read>> {
    pub(crate) fn open(path: &Path) -> anyhow::Result<Self> {
        Ok(Self::of(open(path)?.into_stream()?))
    }

    /// The next record's snapshot, which may have only what is new since the one before.
    pub(crate) fn next_snapshot(&mut self) -> anyhow::Result<Option<Snapshot>> {
        Ok(self.next_record()?.map(|record| record.snapshot))
    }
}

impl<R: Read> Records<R> {
    pub(super) fn of(text: R) -> Self {
        let (bytes, place, damage) = Default::default();
        Self { text: BufReader::new(text), bytes, place, damage, has_any: false }
    }

    pub(super) fn next_record(&mut self) -> anyhow::Result<Option<Record<Snapshot>>> {
        loop {
            let Place { offset, line } = self.place;
            self.place = Place { offset: offset + self.bytes.len() as u64, line: line + 1 };
            read_line(&mut self.text, self.place, &mut self.bytes)?;
            if self.bytes.is_empty() {
                return match self.damage() {
                    _ if self.has_any => Ok(None),
                    Some(Damage { first_line, reason, .. }) => {
                        bail!("it has no snapshot; line {first_line} is damaged: {reason}")
                    }
                    None => bail!("it ends before its first snapshot"),
                };
            }
            let json = without_padding(&self.bytes);
            match serde_json::from_slice::<Record<Snapshot>>(json) {
                Ok(record) => {
                    check_version(record.snapshot.version, FORMAT_VERSION)?;
                    (self.damage.is_cut, self.has_any) = (false, true);
                    return Ok(Some(record));
                }
                Err(error) => self.damage.pass_over(self.place.line, json, &error)?,
            }
        }
    }

    pub(crate) fn damage(&self) -> Option<&Damage> {
        (self.damage.lines > 0).then_some(&self.damage)
    }
}

impl Damage {
    /// Takes a line that is not a record: a blank, a header, one from a later version, or damage.
    fn pass_over(
        &mut self,
        line: u64,
        json: &[u8],
        error: &serde_json::Error,
    ) -> anyhow::Result<()> {
        if let Ok(header) = serde_json::from_slice::<Header>(json) {
            return check_version(header.version, VERSION);
        }
        if let Ok(record) = serde_json::from_slice::<Record<Versioned>>(json) {
            check_version(record.snapshot.version, FORMAT_VERSION)?;
        }
        if json.is_empty() {
            return Ok(());
        }
        if self.lines == 0 {
            self.first_line = line;
            self.reason = match str::from_utf8(json) {
                _ if json == LOST.trim_ascii() => {
                    "up to half a minute of it cannot be unpacked".into()
                }
                Err(bad) if bad.error_len().is_some() => "it is not UTF-8".into(),
                _ => keep_start(&error.to_string().replace(" at line 1 ", " at "), 120),
            };
        }
        self.lines += 1;
        self.is_cut = error.is_eof();
        Ok(())
    }
}

/// A file that starts as a recording does.
pub(super) fn open(path: &Path) -> anyhow::Result<Saved> {
    ensure!(!path.is_dir(), "it is a folder; name a file from `poolscope record`");
    let saved = Saved::new(File::open(path)?)?;
    ensure!(!saved.is_gzip(), "it is compressed with gzip; unpack it with gunzip first");
    check_header(&saved.start()?)?;
    Ok(saved)
}

pub(crate) fn is_a_recording(path: &Path) -> bool {
    path.is_file() && open(path).is_ok()
}

/// The line with its end, which is empty only at the end of the file.
pub(super) fn read_line(
    text: impl BufRead,
    Place { line, .. }: Place,
    bytes: &mut Vec<u8>,
) -> anyhow::Result<()> {
    let most = MAX_RECORD_BYTES + "\r\n".len();
    bytes.clear();
    text.take(most as u64 + 1).read_until(b'\n', bytes)?;
    ensure!(
        bytes.len() <= most,
        "line {line} is over the limit of {MAX_RECORD_MIB} MiB for one record"
    );
    Ok(())
}

/// A crash can leave zeros where the last write should be.
pub(super) fn without_padding(line: &[u8]) -> &[u8] {
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    line[..line.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)].trim_ascii()
}

fn check_header(start: &str) -> anyhow::Result<()> {
    let start = start.trim_start();
    ensure!(!start.is_empty(), "it is empty");
    let first = start.lines().next().unwrap_or_default();
    match serde_json::from_str::<Header>(first) {
        Ok(header) if header.format == FORMAT => check_version(header.version, VERSION),
        _ if first.contains(FORMAT) => bail!("its first line is cut off or damaged"),
        _ if first.trim_end() == "{" && start.contains(FORMAT) => {
            bail!("it has been reformatted; `jq -c . FILE` puts each record back on one line")
        }
        _ if first.starts_with(r#"{"version":1,"kind":"#) => {
            bail!("it is a report of findings; `poolscope record FILE` makes a recording")
        }
        _ => bail!("it is not a poolscope recording; `poolscope record FILE` makes one"),
    }
}

fn check_version(found: u32, known: u32) -> anyhow::Result<()> {
    ensure!(
        found <= known,
        "it is in version {found} of the format, and this poolscope reads up to version {known}; \
         upgrade poolscope-cli"
    );
    Ok(())
}
