//! After a viewer's first snapshot, stacks, history, timeline and findings carry only what is new.

use std::{
    collections::{HashMap, HashSet},
    mem,
};

use crate::{
    model::{Finding, Snapshot, StackId},
    watchdog::recent::MAX_RECENT,
};

const HISTORY_LENGTH: usize = 600;
const TIMELINE_LENGTH: usize = 2_048;
const MAX_STACKS: usize = 65_536;

/// How a whole snapshot begins that did not wait for all of its symbols.
pub(super) const INTERIM: &[u8] = br#"{"interim":true,"#;

/// What one viewer has been sent.
#[derive(Default)]
pub(super) struct Sent {
    stacks: HashSet<StackId>,
    /// By pool: the time of the last sample and the id of the last finished hold.
    ends: HashMap<u64, (Option<u64>, Option<u64>)>,
    findings: Vec<Finding>,
}

impl Sent {
    pub(super) fn only_new(&mut self, mut snapshot: Snapshot) -> Snapshot {
        snapshot.stacks.retain(|id, _| self.stacks.insert(*id));
        let earlier = mem::replace(&mut self.findings, snapshot.findings.clone());
        snapshot.findings.retain(|finding| !earlier.contains(finding));
        let earlier = mem::take(&mut self.ends);
        for pool in &mut snapshot.pools {
            let (sample, hold) = earlier.get(&pool.id).copied().unwrap_or_default();
            let ends = (pool.history.last().map(|s| s.time_ms), pool.timeline.last().map(|h| h.id));
            self.ends.insert(pool.id, ends);
            drop_through(&mut pool.history, |s| Some(s.time_ms) == sample);
            drop_through(&mut pool.timeline, |h| Some(h.id) == hold);
        }
        snapshot
    }
}

fn drop_through<T>(items: &mut Vec<T>, is_last_sent: impl Fn(&T) -> bool) {
    if let Some(index) = items.iter().rposition(is_last_sent) {
        items.drain(..=index);
    }
}

/// Merges one application's stream into whole snapshots of bounded size.
///
/// A whole snapshot may come at any point, and one from another process starts afresh.
#[derive(Debug, Clone, Default)]
pub struct Follower(Snapshot);

impl Follower {
    /// Takes the next snapshot, and gives the whole state.
    pub fn apply(&mut self, next: Snapshot) -> &Snapshot {
        let mut earlier = mem::replace(&mut self.0, next);
        let whole = &mut self.0;
        let identity = |snapshot: &Snapshot| (snapshot.process.pid, snapshot.process.started_ms);
        if identity(&earlier) != identity(whole) {
            return whole;
        }
        if earlier.stacks.len() < MAX_STACKS {
            earlier.stacks.extend(mem::take(&mut whole.stacks));
            whole.stacks = earlier.stacks;
        }
        earlier.findings.retain(|old| whole.findings.iter().all(|new| new.id != old.id));
        join(earlier.findings, &mut whole.findings, MAX_RECENT, |finding| finding.id);
        let mut pools: HashMap<_, _> =
            earlier.pools.into_iter().map(|pool| (pool.id, pool)).collect();
        for pool in &mut whole.pools {
            if let Some(earlier) = pools.remove(&pool.id) {
                join(earlier.history, &mut pool.history, HISTORY_LENGTH, |sample| sample.time_ms);
                join(earlier.timeline, &mut pool.timeline, TIMELINE_LENGTH, |hold| hold.id);
            }
        }
        whole
    }
}

/// Puts `earlier` before `later`, without their overlap, and keeps the last `limit`.
fn join<T>(mut earlier: Vec<T>, later: &mut Vec<T>, limit: usize, key: impl Fn(&T) -> u64) {
    let first = later.first().map(&key);
    if let Some(overlap) = earlier.iter().rposition(|item| Some(key(item)) == first) {
        earlier.truncate(overlap);
    }
    earlier.append(later);
    earlier.drain(..earlier.len().saturating_sub(limit));
    *later = earlier;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{PastHold, PoolSnapshot, Sample};

    fn after(steps: u64) -> Snapshot {
        let pool = PoolSnapshot {
            history: (0..steps).map(|time_ms| Sample { time_ms, ..Sample::default() }).collect(),
            timeline: (0..steps / 2).map(|id| PastHold { id, ..PastHold::default() }).collect(),
            ..PoolSnapshot::default()
        };
        Snapshot {
            pools: vec![pool],
            stacks: (0..steps as u32).map(|id| (StackId(id), [].into())).collect(),
            findings: vec![
                Finding::default(),
                Finding { id: 1, count: steps, ..Finding::default() },
            ],
            ..Snapshot::default()
        }
    }

    #[test]
    fn increments_add_up_to_the_whole_snapshot() {
        let (mut sent, mut follower) = (Sent::default(), Follower::default());
        for steps in [1, 2, 2, 3, 7] {
            assert_eq!(follower.apply(sent.only_new(after(steps))), &after(steps));
        }
        let last = sent.only_new(after(8));
        assert_eq!(
            (last.stacks.len(), last.findings.len(), last.pools[0].history.len()),
            (1, 1, 1)
        );
        assert_eq!(follower.apply(after(9)), &after(9));
    }
}
