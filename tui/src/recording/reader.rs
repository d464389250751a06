//! Reading a recording: one pass to index it, then any snapshot on demand.

use std::{
    collections::HashMap,
    fs::File,
    io::{BufReader, Seek, SeekFrom},
    path::Path,
    sync::Arc,
};

use anyhow::Context;
use poolscope_instrument::{
    live::Follower,
    model::{Finding, Snapshot, Status},
};

use super::{
    lines::Record,
    records::{self, Damage, Place, Records, read_line, without_padding},
};

/// An open recording, with at least one snapshot.
pub(crate) struct Recording {
    file: BufReader<File>,
    entries: Vec<Entry>,
    damage: Option<Damage>,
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
    place: Place,
}

impl Recording {
    pub(crate) fn open(path: &Path) -> anyhow::Result<Self> {
        Self::read(path).with_context(|| format!("cannot replay {}", path.display()))
    }

    fn read(path: &Path) -> anyhow::Result<Self> {
        let file = records::open(path)?.into_utf8()?;
        let (mut records, mut entries) = (Records::of(&file), Vec::new());
        let (mut previous_ms, mut at_ms, mut statuses) = (None, 0u64, HashMap::new());
        while let Some(Record { whole, snapshot }) = records.next_record()? {
            let previous = previous_ms.replace(snapshot.time_ms).unwrap_or(snapshot.time_ms);
            at_ms = at_ms.saturating_add(snapshot.time_ms.saturating_sub(previous));
            let begins = |finding: &&Finding| {
                let ended = finding.status == Status::Ended;
                let was_ended = statuses.insert((finding.pid, finding.id), ended);
                !ended && was_ended != Some(false)
            };
            let raised = snapshot.findings.iter().filter(begins).map(|f| f.id).collect();
            entries.push(Entry { at_ms, raised, whole, place: records.place });
        }
        let (damage, follower) = (records.damage().cloned(), Follower::default());
        Ok(Self { file: BufReader::new(file), entries, damage, follower, current: None })
    }

    pub(crate) fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub(crate) fn length_ms(&self) -> u64 {
        self.entries.last().map_or(0, |entry| entry.at_ms)
    }

    pub(crate) fn damage(&self) -> Option<&Damage> {
        self.damage.as_ref()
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
        let (place @ Place { offset, line }, mut bytes) = (self.entries[index].place, Vec::new());
        self.file.seek(SeekFrom::Start(offset))?;
        read_line(&mut self.file, place, &mut bytes)?;
        let record: Record<Snapshot> = serde_json::from_slice(without_padding(&bytes))
            .with_context(|| {
                format!("line {line} of the recording has changed since it was opened")
            })?;
        Ok(self.follower.apply(record.snapshot))
    }
}
