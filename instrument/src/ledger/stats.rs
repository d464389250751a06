//! A pool's counters and distributions.

use std::collections::BTreeMap;

use super::traffic::{Holds, Totals};
use crate::{
    clock::Moment,
    model::{Bucket, CloseReason, Histogram, Throughput},
    stack::Origin,
};

/// Stacks with figures of their own in one pool; the rest count together.
const MAX_ORIGINS: usize = 4_096;

#[inline]
fn bucket_of(nanos: u64) -> usize {
    const SHORTEST: u64 = Histogram::BOUNDS_NS[0];
    match nanos {
        ..=SHORTEST => 0,
        _ => Histogram::BOUNDS_NS.partition_point(|&bound| bound < nanos),
    }
}

/// A [`Histogram`] that is quick to add to.
#[derive(Clone, Default)]
pub(crate) struct Durations {
    max_ns: u64,
    /// Count and sum, up to the last bucket that has been used.
    buckets: Vec<(u64, u64)>,
}

impl Durations {
    #[inline]
    pub(super) fn record(&mut self, nanos: u64) {
        self.add(bucket_of(nanos), (1, nanos), nanos);
    }

    #[inline]
    fn add(&mut self, index: usize, (count, sum_ns): (u64, u64), max_ns: u64) {
        if self.buckets.len() <= index {
            self.buckets.resize(index + 1, (0, 0));
        }
        let bucket = &mut self.buckets[index];
        *bucket = (bucket.0 + count, bucket.1.saturating_add(sum_ns));
        self.max_ns = self.max_ns.max(max_ns);
    }

    pub(crate) fn histogram(&self) -> Histogram {
        let filled = self.buckets.iter().zip(Histogram::BOUNDS_NS).filter(|(b, _)| b.0 > 0);
        let buckets = filled.map(|(&(count, sum_ns), &le_ns)| Bucket { le_ns, count, sum_ns });
        Histogram { buckets: buckets.collect(), max_ns: self.max_ns }
    }

    /// With as many more of no length as make it `count`.
    pub(crate) fn histogram_of(&self, count: u64) -> Histogram {
        let mut all = self.clone();
        all.add(0, (count.saturating_sub(self.count()), 0), 0);
        all.histogram()
    }

    fn count(&self) -> u64 {
        self.buckets.iter().map(|(count, _)| count).sum()
    }
}

/// The finished holds from one stack.
#[derive(Clone, Default)]
pub(crate) struct OriginStats {
    /// `None` for the stacks past the limit.
    pub(crate) origin: Option<Origin>,
    pub(crate) totals: Totals,
    pub(crate) hold: Durations,
    /// Without the checkouts that were served at once.
    pub(crate) wait: Durations,
}

#[derive(Clone, Copy)]
pub(crate) struct FinishedHold {
    pub(crate) id: u64,
    pub(crate) slot: u32,
    pub(crate) origin: Origin,
    pub(crate) ended: Moment,
    pub(crate) held_ns: u64,
}

/// A stripe's waits and holds. It keeps only the buckets that it has used, so it is quick to sum.
#[derive(Default)]
#[repr(C)]
pub(super) struct NewDurations {
    holds: ByStack,
    /// Checkouts that did not wait.
    at_once: u64,
    waits: ByStack,
}

#[derive(Default)]
struct ByStack {
    buckets: Vec<NewBucket>,
    /// By stack id: one more than the index in `buckets` of its first, or zero.
    firsts: Vec<u32>,
}

/// The durations of one stack that fell in one bucket.
struct NewBucket {
    origin: Origin,
    bucket: u32,
    /// One more than the index of that stack's next, or zero.
    next: u32,
    count: u64,
    sum_ns: u64,
    database_ns: u64,
    max_ns: u64,
}

impl NewDurations {
    #[inline]
    pub(super) fn record_no_wait(&mut self) {
        self.at_once += 1;
    }

    #[inline]
    pub(super) fn record_wait(&mut self, origin: Origin, nanos: u64) {
        self.waits.record(origin, nanos, 0);
    }

    #[inline(always)]
    pub(super) fn record_hold(&mut self, origin: Origin, nanos: u64, database_ns: u64) {
        self.holds.record(origin, nanos, database_ns);
    }
}

impl ByStack {
    #[inline(always)]
    fn record(&mut self, origin: Origin, nanos: u64, database_ns: u64) {
        let bucket = bucket_of(nanos) as u32;
        let mut link = self.firsts.get(origin.id().0 as usize).copied().unwrap_or(0);
        while let Some(new) = self.buckets.get_mut((link as usize).wrapping_sub(1)) {
            if new.bucket == bucket {
                new.count += 1;
                new.sum_ns = new.sum_ns.saturating_add(nanos);
                new.database_ns = new.database_ns.saturating_add(database_ns);
                new.max_ns = new.max_ns.max(nanos);
                return;
            }
            link = new.next;
        }
        self.record_first(origin, bucket, nanos, database_ns);
    }

    #[cold]
    fn record_first(&mut self, origin: Origin, bucket: u32, nanos: u64, database_ns: u64) {
        let id = origin.id().0 as usize;
        if self.firsts.len() <= id {
            self.firsts.resize(id + 1, 0);
        }
        let next = self.firsts[id];
        self.buckets.push(NewBucket {
            origin,
            bucket,
            next,
            count: 1,
            sum_ns: nanos,
            database_ns,
            max_ns: nanos,
        });
        self.firsts[id] = self.buckets.len() as u32;
    }

    fn drain(&mut self) -> impl Iterator<Item = NewBucket> {
        self.buckets.drain(..).inspect(|new| self.firsts[new.origin.id().0 as usize] = 0)
    }
}

impl NewBucket {
    fn add_to(&self, durations: &mut Durations) {
        durations.add(self.bucket as usize, (self.count, self.sum_ns), self.max_ns);
    }
}

#[derive(Clone, Default)]
pub(crate) struct Stats {
    pub(crate) wait: Durations,
    pub(crate) timeouts: u64,
    pub(crate) cancelled: u64,
    pub(crate) opened: u64,
    pub(crate) connect_failures: u64,
    pub(crate) closed: BTreeMap<CloseReason, u64>,
    pub(crate) connect: Durations,
    pub(crate) origins: Vec<OriginStats>,
    /// By stack id: one more than the index in `origins`, or zero.
    positions: Vec<u16>,
}

impl Stats {
    /// Leaves `new` empty.
    pub(super) fn gather(&mut self, new: &mut NewDurations) {
        self.wait.add(0, (std::mem::take(&mut new.at_once), 0), 0);
        for waits in new.waits.drain() {
            waits.add_to(&mut self.wait);
            waits.add_to(&mut self.of(waits.origin).wait);
        }
        for holds in new.holds.drain() {
            let stats = self.of(holds.origin);
            stats.totals.all =
                stats.totals.all + Holds::alike(holds.count, holds.sum_ns, holds.database_ns);
            holds.add_to(&mut stats.hold);
        }
    }

    fn of(&mut self, origin: Origin) -> &mut OriginStats {
        let position = match self.positions.get(origin.id().0 as usize) {
            Some(&position @ 1..) => position,
            _ => self.admit(origin),
        };
        &mut self.origins[usize::from(position) - 1]
    }

    /// While so many callers are `waiting`.
    pub(crate) fn throughput(&self, waiting: usize) -> Throughput {
        let holds = self.origins.iter().fold(Holds::default(), |sum, it| sum + it.totals.all);
        Throughput {
            acquires: self.wait.count() + self.timeouts + self.cancelled + waiting as u64,
            holds: holds.count,
            slot_us: holds.slot_ns / 1_000,
            database_us: holds.database_ns / 1_000,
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
