//! The load on a pool, read from its samples: at its busiest, and by how many statements ran at once.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::{Add, Sub},
};

use poolscope_instrument::model::{Sample, Throughput};

/// A stretch is this long at least, and has this many finished holds.
const STRETCH_MS: u64 = 10_000;
pub(super) const ENOUGH_HOLDS: u64 = 30;
const MAX_INTERVALS: usize = 1_200;
/// Statements are compared between the least and the most crowded seconds, of which it takes this many.
const QUIET_MS: u64 = 1_000;
const CROWDED_MS: u64 = 3_000;

/// What was asked of a pool in some time.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Load {
    pub(super) ms: u64,
    pub(super) acquires: u64,
    pub(super) holds: u64,
    pub(super) slot_us: u64,
    pub(super) database_us: u64,
}

impl Load {
    fn until(time_ms: u64, sums: Throughput) -> Self {
        let Throughput { acquires, holds, slot_us, database_us, .. } = sums;
        Self { ms: time_ms, acquires, holds, slot_us, database_us }
    }

    fn combine(self, other: Self, by: fn(u64, u64) -> u64) -> Self {
        Self {
            ms: by(self.ms, other.ms),
            acquires: by(self.acquires, other.acquires),
            holds: by(self.holds, other.holds),
            slot_us: by(self.slot_us, other.slot_us),
            database_us: by(self.database_us, other.database_us),
        }
    }

    pub(super) fn acquires_per_second(self) -> f64 {
        self.acquires as f64 * 1e3 / self.ms.max(1) as f64
    }

    pub(super) fn mean_hold_ms(self) -> f64 {
        self.slot_us as f64 / 1e3 / self.holds.max(1) as f64
    }

    /// The connections that it keeps busy on average, by Little's law.
    pub(super) fn connections(self) -> f64 {
        self.acquires_per_second() * self.mean_hold_ms() / 1e3
    }

    pub(super) fn statements_at_once(self) -> f64 {
        self.database_us as f64 / 1e3 / self.ms.max(1) as f64
    }

    pub(super) fn database_ms_per_hold(self) -> f64 {
        self.database_us as f64 / 1e3 / self.holds.max(1) as f64
    }
}

impl Add for Load {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add)
    }
}

impl Sub for Load {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }
}

/// Of all the replicas of one pool.
#[derive(Debug, Default)]
pub(super) struct Demand {
    pub(super) busiest: Option<Load>,
    /// The connections that are kept for good, as by a listener.
    pub(super) long_lived: usize,
    /// By the number of statements at once.
    levels: BTreeMap<u16, Load>,
}

impl Demand {
    fn offer(&mut self, stretch: Load) {
        if stretch.holds >= ENOUGH_HOLDS
            && self.busiest.is_none_or(|it| it.connections() < stretch.connections())
        {
            self.busiest = Some(stretch);
        }
    }

    /// The times with the fewest and with the most statements at once, if the latter had twice as many.
    pub(super) fn quiet_and_crowded(&self) -> Option<(Load, Load)> {
        let gather = |levels: &mut dyn Iterator<Item = &Load>, ms, holds| {
            let mut sums = levels.scan(Load::default(), |sum, &level| {
                *sum = *sum + level;
                Some(*sum)
            });
            sums.find(|sum| sum.ms >= ms && sum.holds >= holds)
        };
        let quiet = gather(&mut self.levels.values(), QUIET_MS, ENOUGH_HOLDS / 3)?;
        let crowded = gather(&mut self.levels.values().rev(), CROWDED_MS, ENOUGH_HOLDS)?;
        (crowded.statements_at_once() >= 2.0 * quiet.statements_at_once().max(1.0))
            .then_some((quiet, crowded))
    }
}

/// Follows the samples of one pool in one process.
#[derive(Debug, Default)]
pub(super) struct Meter {
    last: Option<Load>,
    intervals: VecDeque<Load>,
    stretch: Load,
    has_offered: bool,
}

impl Meter {
    pub(super) fn add(&mut self, sample: &Sample, demand: &mut Demand) {
        let Some(now) = sample.throughput.map(|sums| Load::until(sample.time_ms, sums)) else {
            return;
        };
        let Some(interval) = self.last.replace(now).map(|last| now - last) else { return };
        // The idle time around a load test is no part of its load.
        if interval.acquires == 0 && interval.holds == 0 && sample.waiting == 0 {
            return;
        }
        if interval.database_us > 0 {
            let level = demand.levels.entry(interval.statements_at_once() as u16).or_default();
            *level = *level + interval;
        }
        self.intervals.push_back(interval);
        self.stretch = self.stretch + interval;
        let is_full = |load: Load| load.ms >= STRETCH_MS && load.holds >= ENOUGH_HOLDS;
        while let Some(&oldest) = self.intervals.front()
            && (is_full(self.stretch - oldest) || self.intervals.len() > MAX_INTERVALS)
        {
            self.stretch = self.stretch - oldest;
            self.intervals.pop_front();
        }
        if is_full(self.stretch) {
            self.has_offered = true;
            demand.offer(self.stretch);
        }
    }

    pub(super) fn finish(self, demand: &mut Demand) {
        if !self.has_offered {
            demand.offer(self.stretch);
        }
    }
}
