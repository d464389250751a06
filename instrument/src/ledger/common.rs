//! The part of a ledger that every stripe sees. Its plain fields change only under the whole.
//!
//! Its locks come after a stripe's, and none is taken under another.

use std::{
    collections::VecDeque,
    sync::atomic::{AtomicIsize, Ordering::Relaxed},
};

use super::{
    entries::{Allowance, Entry},
    owners::Owners,
    stats::FinishedHold,
    stripe::WHOLE,
    waits::Queue,
};
use crate::{
    settings::Threshold,
    sync::{Apart, Lock},
};

const TIMELINE_LENGTH: usize = 512;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Limits {
    pub(crate) max: Option<usize>,
    pub(crate) min: usize,
    pub(crate) max_idle: Option<usize>,
}

#[derive(Default)]
pub(crate) struct Common {
    pub(crate) limits: Limits,
    pub(crate) hold_threshold: Option<u64>,
    /// As of the watchdog's last tick.
    pub(super) untracked: usize,
    /// Whether the pool has no handle left, so that any guard may be the last.
    pub(super) is_closed: bool,
    /// Has the entries that are held.
    pub(super) owners: Owners,
    pub(super) queue: Apart<Queue>,
    /// Of the holds that are long enough to see.
    timeline: Apart<Lock<VecDeque<FinishedHold>>>,
    /// By stripe, how many more slots it has seen become held or returning than cease to be.
    busy: Busy,
}

/// Empty once the ledger has been shed.
struct Busy(Box<[Apart<AtomicIsize>]>);

impl Default for Busy {
    fn default() -> Self {
        Self((0..=WHOLE).map(|_| Apart::default()).collect())
    }
}

impl Common {
    #[inline]
    pub(super) fn threshold_of(&self, entry: &Entry) -> Option<u64> {
        match entry.allowance {
            Allowance::Usual => Some(self.usual_threshold()),
            Allowance::Nanos(limit) => Some(limit),
            Allowance::LongLived => None,
        }
    }

    #[inline]
    pub(crate) fn usual_threshold(&self) -> u64 {
        self.hold_threshold.unwrap_or_else(|| Threshold::Hold.nanos())
    }

    /// Only the holder of that stripe calls it.
    #[inline]
    pub(super) fn count_busy(&self, stripe: usize, change: isize) {
        if let Some(busy) = self.busy.0.get(stripe) {
            busy.store(busy.load(Relaxed).wrapping_add(change), Relaxed);
        }
    }

    /// Whether there are more holders and waiters than slots.
    #[inline]
    pub(super) fn is_crowded(&self, waiting: usize) -> bool {
        let Some(max) = self.limits.max else { return false };
        let others = self.untracked + waiting;
        others > max || self.busy() + others > max
    }

    fn busy(&self) -> usize {
        let counts = self.busy.0.iter().map(|busy| busy.load(Relaxed));
        counts.fold(0, isize::wrapping_add).try_into().unwrap_or(0)
    }

    pub(super) fn add_to_timeline(&self, hold: FinishedHold) {
        let mut timeline = self.timeline.lock();
        if timeline.len() == TIMELINE_LENGTH {
            timeline.pop_front();
        }
        timeline.push_back(hold);
    }

    pub(super) fn shed(&mut self) {
        (self.busy, self.owners) = (Busy(Box::default()), Owners::smallest());
        *self.timeline.lock() = VecDeque::new();
    }

    pub(crate) fn timeline(&self) -> VecDeque<FinishedHold> {
        self.timeline.lock().clone()
    }
}
