//! What one group of threads has counted since the ledger was last read.

use super::stats::NewDurations;
use crate::{
    clock::Moment,
    model::Phase,
    sync::{STRIPES, striped},
};

/// The stripe in which the holder of the whole ledger works.
pub(super) const WHOLE: usize = STRIPES;

#[derive(Default)]
pub(super) struct Sums {
    pub(super) arrivals: u64,
    /// Counts the entries by phase. They wrap in a stripe, which may see more leave than enter.
    pub(super) in_phase: [usize; Phase::ALL.len()],
    /// When, and which slot.
    pub(super) last_lent: Option<(Moment, u32)>,
    /// The last time that a caller got a connection at once, or the watchdog saw room.
    pub(super) last_spare: Moment,
    pub(super) last_return: Moment,
}

impl Sums {
    pub(super) fn add(&mut self, other: &Self) {
        self.arrivals += other.arrivals;
        for (count, more) in self.in_phase.iter_mut().zip(other.in_phase) {
            *count = count.wrapping_add(more);
        }
        self.last_lent = self.last_lent.max(other.last_lent);
        self.last_spare = self.last_spare.max(other.last_spare);
        self.last_return = self.last_return.max(other.last_return);
    }
}

/// Numbers that no other source of the pool gives.
pub(super) struct Ids(u64);

impl Ids {
    /// Each stripe is a source, and so are the whole and the queue.
    const SOURCES: u64 = STRIPES as u64 + 2;
    pub(super) const OF_THE_QUEUE: Self = Self(WHOLE as u64 + 2);

    #[inline]
    pub(super) fn next(&mut self) -> u64 {
        self.0 += Self::SOURCES;
        self.0 - Self::SOURCES
    }
}

#[repr(C)]
pub(crate) struct Stripe {
    pub(super) number: usize,
    /// The slot that it vacated last, which is still in this core's cache.
    pub(super) vacant: Option<u32>,
    pub(super) ids: Ids,
    pub(super) sums: Sums,
    pub(super) durations: NewDurations,
}

impl striped::Stripe for Stripe {
    fn numbered(number: usize) -> Self {
        let (sums, durations) = Default::default();
        Self { number, vacant: None, ids: Ids(number as u64 + 1), sums, durations }
    }
}
