//! Histograms on their way from a ledger to an exporter.

use std::{collections::HashMap, time::Duration};

use poolscope_instrument::model::Histogram;

use super::{Sample, Series, Value};

/// The exported bounds, in seconds. Each is also a bound of the ledger, so counts stay exact.
pub(crate) const BUCKETS: &[f64] = &[
    0.0001, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0,
    25.0, 50.0, 100.0, 500.0,
];

/// Durations in the ledger's buckets.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Distribution([Bin; Histogram::BOUNDS_NS.len()]);

#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Bin {
    count: u64,
    sum: Duration,
}

impl Bin {
    /// Moves `self` up to `now`, and gives what was added.
    fn advance(&mut self, now: Self) -> Option<Self> {
        let count = now.count.checked_sub(self.count).filter(|&count| count > 0)?;
        let sum = now.sum.saturating_sub(self.sum);
        *self = Self { count: now.count, sum: self.sum + sum };
        Some(Self { count, sum })
    }
}

impl Default for Distribution {
    fn default() -> Self {
        Self([Bin::default(); Histogram::BOUNDS_NS.len()])
    }
}

impl Distribution {
    pub(crate) fn count(&self) -> u64 {
        self.0.iter().map(|bin| bin.count).sum()
    }

    #[cfg(feature = "prometheus")]
    pub(crate) fn sum(&self) -> Duration {
        self.0.iter().map(|bin| bin.sum).sum()
    }

    /// How many durations are at most `bound`, one of [`BUCKETS`].
    #[cfg(feature = "prometheus")]
    pub(crate) fn count_up_to(&self, bound: f64) -> u64 {
        let bound_ns = (bound * 1e9).round() as u64;
        let bins = Histogram::BOUNDS_NS.partition_point(|&le_ns| le_ns <= bound_ns);
        self.0[..bins].iter().map(|bin| bin.count).sum()
    }

    /// Adds what `now` has gained over `seen`, and brings `seen` up to date.
    pub(super) fn absorb(&mut self, seen: &mut Self, now: &Histogram) {
        for bucket in &now.buckets {
            let index = Histogram::BOUNDS_NS.partition_point(|&le_ns| le_ns < bucket.le_ns);
            let now = Bin { count: bucket.count, sum: Duration::from_nanos(bucket.sum_ns) };
            if let Some(gain) = seen.0[index].advance(now) {
                self.0[index].count += gain.count;
                self.0[index].sum += gain.sum;
            }
        }
    }
}

/// Feeds distributions to an API that takes single observations.
///
/// The new durations of each ledger bucket are given as their mean, which keeps the count,
/// the sum and the exported bucket.
#[derive(Debug, Default)]
pub(crate) struct Replay(HashMap<Series, Distribution>);

impl Replay {
    /// Calls `record(seconds, times)` for what `sample` has gained since the last call.
    pub(crate) fn advance(&mut self, sample: &Sample, mut record: impl FnMut(f64, u64)) {
        let Value::Distribution(now) = &sample.value else { return };
        let seen = self.0.entry(sample.series.clone()).or_default();
        for (seen, &now) in seen.0.iter_mut().zip(&now.0) {
            if let Some(gain) = seen.advance(now) {
                record(gain.sum.as_nanos() as f64 / gain.count as f64 / 1e9, gain.count);
            }
        }
    }
}
