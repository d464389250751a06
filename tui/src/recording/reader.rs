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
    model::{FORMAT_VERSION, Snapshot, Status},
};
use serde::{Deserialize, de::IgnoredAny};

use super::{FORMAT, Header, MAX_RECORD_BYTES, MAX_RECORD_MIB, Record, VERSION, decode::Saved};
use crate::format::counted;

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
    at_end: bool,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { lines, first_line, at_end } = *self;
        if lines == 1 && at_end {
            return write!(f, "cut off in line {first_line}; everything before the cut is here");
        }
        write!(f, "skipped {}, from line {first_line}", counted(lines, "damaged line"))
    }
}

/// The little of a snapshot that the index needs.
#[derive(Deserialize)]
struct Outline {
    version: u32,
    time_ms: u64,
    #[serde(rename = "pools")]
    _pools: IgnoredAny,
    #[serde(default)]
    findings: Vec<FindingOutline>,
}

#[derive(Deserialize)]
struct FindingOutline {
    #[serde(default)]
    pid: u32,
    #[serde(default)]
    id: u64,
    #[serde(default)]
    status: Status,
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
            Some(damage) => {
                bail!("it has no whole snapshot: line {} is damaged", damage.first_line)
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
            let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii();
            if json.is_empty() {
                continue;
            }
            let Ok(Record::<Outline> { whole, snapshot }) = serde_json::from_slice(json) else {
                // The header, or that of another recording joined on with `cat`.
                match serde_json::from_slice::<Header>(json) {
                    Ok(header) => check_version(header.version, VERSION)?,
                    Err(_) => self.damage.add(line),
                }
                continue;
            };
            check_version(snapshot.version.into(), FORMAT_VERSION.into())?;
            self.damage.at_end = false;

            let previous = previous_ms.replace(snapshot.time_ms).unwrap_or(snapshot.time_ms);
            at_ms = at_ms.saturating_add(snapshot.time_ms.saturating_sub(previous));
            let begins = |finding: &&FindingOutline| {
                let ended = finding.status == Status::Ended;
                let was_ended = statuses.insert((finding.pid, finding.id), ended);
                !ended && was_ended != Some(false)
            };
            let raised = snapshot.findings.iter().filter(begins).map(|f| f.id).collect();
            self.entries.push(Entry { at_ms, raised, whole, offset, line });
        }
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
        let text = std::str::from_utf8(&bytes).with_context(|| {
            format!("line {line} of the recording is not UTF-8; save the file as UTF-8")
        })?;
        let record: Record<Snapshot> = serde_json::from_str(text.trim_start_matches('\u{feff}'))
            .with_context(|| format!("line {line} of the recording is not a snapshot"))?;
        Ok(self.follower.apply(record.snapshot))
    }
}

impl Damage {
    fn add(&mut self, line: u64) {
        if self.lines == 0 {
            self.first_line = line;
        }
        self.lines += 1;
        self.at_end = true;
    }
}

fn check_header(start: &str) -> anyhow::Result<()> {
    let start = start.trim_start();
    ensure!(!start.is_empty(), "it is empty");
    let first = start.lines().next().unwrap_or_default();
    match serde_json::from_str::<Header>(first) {
        Ok(header) if header.format == FORMAT => check_version(header.version, VERSION),
        _ if first.contains(FORMAT) => bail!("its first line is cut off or damaged"),
        _ => bail!("it is not a poolscope recording; `poolscope record FILE` makes one"),
    }
}

fn check_version(found: u64, known: u64) -> anyhow::Result<()> {
    ensure!(
        found <= known,
        "it is in version {found} of the format, and this poolscope reads up to version {known}; \
         upgrade poolscope-cli"
    );
    Ok(())
}
