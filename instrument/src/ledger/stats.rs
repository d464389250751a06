//! A pool's counters and distributions.

use std::collections::{BTreeMap, VecDeque};

use crate::{
    clock::Moment,
    model::{Bucket, CloseReason, Histogram},
    stack::Origin,
};

const BUCKETS: usize = Histogram::BOUNDS_NS.len();
/// Stacks with figures of their own in one pool; the rest count together.
const MAX_ORIGINS: usize = 4_096;
const TIMELINE_LENGTH: usize = 512;
const TIMELINE_SHORTEST_NS: u64 = 10_000_000;

/// A [`Histogram`] that records without allocating.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct Durations {
    max_ns: u64,
    /// Count and sum.
    buckets: [(u64, u64); BUCKETS],
}

impl Default for Durations {
    fn default() -> Self {
        Self { max_ns: 0, buckets: [(0, 0); BUCKETS] }
    }
}

impl Durations {
    #[inline]
    pub(super) fn record_zero(&mut self) {
        self.buckets[0].0 += 1;
    }

    #[inline]
    pub(super) fn record(&mut self, nanos: u64) {
        const SHORTEST: u64 = Histogram::BOUNDS_NS[0];
        let index = match nanos {
            ..=SHORTEST => 0,
            _ => Histogram::BOUNDS_NS.partition_point(|&bound| bound < nanos),
        };
        let bucket = &mut self.buckets[index];
        bucket.0 += 1;
        bucket.1 = bucket.1.saturating_add(nanos);
        self.max_ns = self.max_ns.max(nanos);
    }

    pub(crate) fn histogram(&self) -> Histogram {
        let filled = self.buckets.iter().zip(Histogram::BOUNDS_NS).filter(|(b, _)| b.0 > 0);
        let buckets = filled.map(|(&(count, sum_ns), &le_ns)| Bucket { le_ns, count, sum_ns });
        Histogram { buckets: buckets.collect(), max_ns: self.max_ns }
    }
}

/// The finished holds from one stack.
#[derive(Clone, Default)]
#[repr(C)]
pub(crate) struct OriginStats {
    /// `None` for the stacks past the limit.
    pub(crate) origin: Option<Origin>,
    pub(crate) slot_ns: u64,
    pub(crate) hold: Durations,
}

#[derive(Clone, Copy)]
pub(crate) struct FinishedHold {
    pub(crate) id: u64,
    pub(crate) slot: u32,
    pub(crate) origin: Origin,
    pub(crate) ended: Moment,
    pub(crate) held_ns: u64,
}

#[derive(Clone, Default)]
#[repr(C)]
pub(crate) struct Stats {
    pub(crate) wait: Durations,
    pub(crate) timeouts: u64,
    pub(crate) cancelled: u64,
    pub(crate) long_wait_streaks: u64,
    pub(crate) opened: u64,
    pub(crate) connect_failures: u64,
    pub(crate) closed: BTreeMap<CloseReason, u64>,
    pub(crate) connect: Durations,
    pub(crate) origins: Vec<OriginStats>,
    /// By stack id: one more than the index in `origins`, or zero.
    positions: Vec<u16>,
    pub(crate) timeline: VecDeque<FinishedHold>,
}

impl Stats {
    #[inline]
    pub(super) fn finish(&mut self, hold: FinishedHold) {
        let id = hold.origin.id().0 as usize;
        let position = match self.positions.get(id) {
            Some(&position @ 1..) => position,
            _ => self.admit(hold.origin),
        };
        let stats = &mut self.origins[usize::from(position) - 1];
        stats.slot_ns = stats.slot_ns.saturating_add(hold.held_ns);
        stats.hold.record(hold.held_ns);
        if hold.held_ns >= TIMELINE_SHORTEST_NS {
            if self.timeline.len() == TIMELINE_LENGTH {
                self.timeline.pop_front();
            }
            self.timeline.push_back(hold);
        }
    }

    /// What the holds from `origin` count under: itself, or `None` past the limit.
    pub(crate) fn counted_as(&self, origin: Origin) -> Option<Origin> {
        match (origin.id().0, self.positions.get(origin.id().0 as usize)) {
            (_, Some(&position @ 1..)) => self.origins[position as usize - 1].origin,
            (0, _) => None,
            _ => (self.origins.len() < MAX_ORIGINS).then_some(origin),
        }
    }

    #[cold]
    fn admit(&mut self, origin: Origin) -> u16 {
        let id = origin.id().0 as usize;
        if self.positions.len() <= id {
            self.positions.resize(id + 1, 0);
        }
        // Id zero, which is no stack at all, doubles as the place of the rest.
        let own = if self.origins.len() < MAX_ORIGINS { id } else { 0 };
        if self.positions[own] == 0 {
            let origin = (own != 0).then_some(origin);
            self.origins.push(OriginStats { origin, ..OriginStats::default() });
            self.positions[own] = self.origins.len() as u16;
        }
        self.positions[id] = self.positions[own];
        self.positions[id]
    }
}
