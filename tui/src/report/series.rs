//! What the charts of one pool draw, thinned out as it grows.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
    mem,
};

use poolscope_instrument::model::{Sample, Site};

const FIRST_STEP_MS: u64 = 500;
/// For one replica.
const MAX_POINTS: usize = 600;
const MAX_HOLDS: usize = 3_000;

/// The worst of some time: the most connections and waiters, and the fewest idle.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Point {
    pub(super) total: u64,
    pub(super) idle: u64,
    pub(super) waiting: u64,
}

/// The index of a process, and a slot.
pub(super) type Lane = (usize, u32);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Hold {
    pub(super) held_ms: u64,
    pub(super) ended_ms: u64,
    pub(super) lane: Lane,
    pub(super) site: Site,
}

#[derive(Debug, Default)]
pub(super) struct Series {
    /// How often the step has been doubled.
    doublings: u32,
    /// By the index of the process, and the time at which the step begins.
    points: BTreeMap<usize, BTreeMap<u64, Point>>,
    /// The longest.
    holds: BinaryHeap<Reverse<Hold>>,
    pub(super) has_dropped_holds: bool,
}

impl Series {
    fn step_ms(&self) -> u64 {
        FIRST_STEP_MS << self.doublings
    }

    pub(super) fn add_sample(&mut self, process: usize, sample: &Sample) {
        let [total, idle, waiting] = [sample.total, sample.idle, sample.waiting].map(u64::from);
        self.add_point(process, sample.time_ms, Point { total, idle, waiting });
        while self.points[&process].len() > MAX_POINTS && self.step_ms() < u64::MAX / 2 {
            self.doublings += 1;
            for (process, points) in mem::take(&mut self.points) {
                points
                    .into_iter()
                    .for_each(|(time_ms, point)| self.add_point(process, time_ms, point));
            }
        }
    }

    fn add_point(&mut self, process: usize, time_ms: u64, point: Point) {
        let start_ms = time_ms - time_ms % self.step_ms();
        let worst = self.points.entry(process).or_default().entry(start_ms).or_insert(point);
        (worst.total, worst.idle) = (worst.total.max(point.total), worst.idle.min(point.idle));
        worst.waiting = worst.waiting.max(point.waiting);
    }

    pub(super) fn add_hold(&mut self, lane: Lane, site: &Site, ended_ms: u64, held_ms: u64) {
        self.holds.push(Reverse(Hold { held_ms, ended_ms, lane, site: site.clone() }));
        if self.holds.len() > MAX_HOLDS {
            self.holds.pop();
            self.has_dropped_holds = true;
        }
    }

    /// Summed over the replicas, oldest first.
    pub(super) fn points(&self) -> Vec<(u64, Point)> {
        let times = self.points.values().flat_map(BTreeMap::keys);
        let mut sums: BTreeMap<_, _> = times.map(|&time_ms| (time_ms, Point::default())).collect();
        for (&time_ms, sum) in &mut sums {
            // A replica's samples drift, and may skip a step.
            let lately = time_ms.saturating_sub(self.step_ms())..=time_ms;
            for (_, point) in
                self.points.values().filter_map(|points| points.range(lately.clone()).next_back())
            {
                (sum.total, sum.idle) = (sum.total + point.total, sum.idle + point.idle);
                sum.waiting += point.waiting;
            }
        }
        sums.into_iter().collect()
    }

    pub(super) fn holds(&self) -> impl Iterator<Item = &Hold> {
        self.holds.iter().map(|Reverse(hold)| hold)
    }
}
