//! Reading a recording: one pass to index it, then any snapshot on demand.

use std::{
    collections::HashMap,
    fmt,
    fs::File,
    io::{BufRead, BufReader, Read, Seek, SeekFrom},
    path::Path,
    sync::Arc,
};

use anyhow::{Context, bail, ensure};
use poolscope_instrument::{
    live::Follower,
    model::{FORMAT_VERSION, Finding, Snapshot, Status},
};

use super::{
    decode::Saved,
    lines::{FORMAT, Header, MAX_RECORD_BYTES, MAX_RECORD_MIB, Record, VERSION},
};
use crate::{
    attach::Versioned,
    format::{counted, keep_start},
};

/// An open recording, with at least one snapshot.
pub(crate) struct Recording {
    file: BufReader<File>,
    entries: Vec<Entry>,
    damage: Damage,
    follower: Follower,
    /// The entry that `follower` has reached, and its snapshot.
    current: Option<(usize, Arc<Snapshot>)>,
}

/// Where a record is, and what is needed to seek to it.
#[derive(Debug, Clone)]
pub(crate) struct Entry {
    /// Time since the first record. It never falls, even if the clock was set back.
    pub(crate) at_ms: u64,
    /// The ids of the findings that begin here.
    pub(crate) raised: Vec<u64>,
    whole: bool,
    offset: u64,
    line: u64,
}

/// The lines that could not be read.
#[derive(Debug, Default, PartialEq, Eq)]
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

impl Recording {
    pub(crate) fn open(path: &Path) -> anyhow::Result<Self> {
        Self::read(path).with_context(|| format!("cannot replay {}", path.display()))
    }

    fn read(path: &Path) -> anyhow::Result<Self> {
        ensure!(!path.is_dir(), "it is a folder; name a file from `poolscope record`");
        let saved = Saved::new(File::open(path)?)?;
        ensure!(!saved.is_gzip(), "it is compressed; unpack it with gunzip first");
        check_header(&saved.start())?;
        let mut recording = Self {
            file: BufReader::new(saved.into_utf8()?),
            entries: Vec::new(),
            damage: Damage::default(),
            follower: Follower::default(),
            current: None,
        };
        recording.index()?;
        match recording.damage() {
            _ if !recording.entries.is_empty() => Ok(recording),
            Some(Damage { first_line, reason, .. }) => {
                bail!("it has no snapshot; line {first_line} is damaged: {reason}")
            }
            None => bail!("it ends before its first snapshot"),
        }
    }

    fn index(&mut self) -> anyhow::Result<()> {
        let (mut next_offset, mut previous_ms, mut at_ms) = (0, None, 0u64);
        let mut statuses = HashMap::new();
        for line in 1.. {
            let bytes = self.read_line(line)?;
            if bytes.is_empty() {
                break;
            }
            let offset = next_offset;
            next_offset += bytes.len() as u64;
            let json = without_padding(&bytes);
            let Record::<Snapshot> { whole, snapshot } = match serde_json::from_slice(json) {
                Ok(record) => record,
                Err(error) => {
                    self.pass_over(line, json, &error)?;
                    continue;
                }
            };
            check_version(snapshot.version, FORMAT_VERSION)?;
            self.damage.is_cut = false;

            let previous = previous_ms.replace(snapshot.time_ms).unwrap_or(snapshot.time_ms);
            at_ms = at_ms.saturating_add(snapshot.time_ms.saturating_sub(previous));
            let begins = |finding: &&Finding| {
                let ended = finding.status == Status::Ended;
                let was_ended = statuses.insert((finding.pid, finding.id), ended);
                !ended && was_ended != Some(false)
            };
            let raised = snapshot.findings.iter().filter(begins).map(|f| f.id).collect();
            self.entries.push(Entry { at_ms, raised, whole, offset, line });
        }
        Ok(())
    }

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
        let damage = &mut self.damage;
        if damage.lines == 0 {
            damage.first_line = line;
            damage.reason = match str::from_utf8(json) {
                Err(bad) if bad.error_len().is_some() => "it is not UTF-8".into(),
                _ => keep_start(&error.to_string().replace(" at line 1 ", " at "), 120),
            };
        }
        damage.lines += 1;
        damage.is_cut = error.is_eof();
        Ok(())
    }

    /// The next line with its end, which is empty only at the end of the file.
    fn read_line(&mut self, line: u64) -> anyhow::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let most = MAX_RECORD_BYTES + "\r\n".len();
        self.file.by_ref().take(most as u64 + 1).read_until(b'\n', &mut bytes)?;
        ensure!(
            bytes.len() <= most,
            "line {line} is over the limit of {MAX_RECORD_MIB} MiB for one record"
        );
        Ok(bytes)
    }

    pub(crate) fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub(crate) fn length_ms(&self) -> u64 {
        self.entries.last().map_or(0, |entry| entry.at_ms)
    }

    pub(crate) fn damage(&self) -> Option<&Damage> {
        (self.damage.lines > 0).then_some(&self.damage)
    }

    /// The whole snapshot at one of [`Self::entries`].
    pub(crate) fn snapshot(&mut self, index: usize) -> anyhow::Result<Arc<Snapshot>> {
        let whole = self.entries[..=index].iter().rposition(|entry| entry.whole).unwrap_or(0);
        let from = match self.current.take() {
            Some((reached, snapshot)) if reached == index => {
                return Ok(Arc::clone(&self.current.insert((index, snapshot)).1));
            }
            Some((reached, _)) if (whole..index).contains(&reached) => reached + 1,
            _ => {
                self.follower = Follower::default();
                whole
            }
        };
        for earlier in from..index {
            self.apply(earlier)?;
        }
        let snapshot = Arc::new(self.apply(index)?.clone());
        self.current = Some((index, Arc::clone(&snapshot)));
        Ok(snapshot)
    }

    fn apply(&mut self, index: usize) -> anyhow::Result<&Snapshot> {
        let Entry { offset, line, .. } = self.entries[index];
        self.file.seek(SeekFrom::Start(offset))?;
        let bytes = self.read_line(line)?;
        let record: Record<Snapshot> = serde_json::from_slice(without_padding(&bytes))
            .with_context(|| {
                format!("line {line} of the recording has changed since it was opened")
            })?;
        Ok(self.follower.apply(record.snapshot))
    }
}

/// A crash can leave zeros where the last write should be.
fn without_padding(line: &[u8]) -> &[u8] {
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
