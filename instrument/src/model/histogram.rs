//! Durations in fixed buckets, with exact counts and sums.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A distribution of durations since the pool was built.
///
/// Each decade from 10 µs to 1000 s is cut at 1, 1.5, 2.5, 3.5, 5 and 7.5. Later versions may
/// cut elsewhere, so take the bounds from the buckets.
///
/// ```
/// # use poolscope_instrument::model::Histogram;
/// # use std::time::Duration;
/// let mut waits = Histogram::default();
/// [2, 2, 2, 900].into_iter().for_each(|ms| waits.record(Duration::from_millis(ms)));
/// assert_eq!((waits.count(), waits.sum()), (4, Duration::from_millis(906)));
/// assert_eq!(waits.quantile(0.5), Some(Duration::from_millis(2)));
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Histogram {
    /// The buckets that are not empty, in rising order. They are not cumulative.
    pub buckets: Vec<Bucket>,
    /// The longest duration.
    pub max_ns: u64,
}

/// The durations above the previous bound and up to `le_ns`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bucket {
    /// The upper bound; `u64::MAX` for the last bucket.
    pub le_ns: u64,
    /// How many durations fell here.
    pub count: u64,
    /// Their sum.
    pub sum_ns: u64,
}

impl Histogram {
    /// The upper bounds of all buckets, in nanoseconds.
    #[doc(hidden)]
    pub const BOUNDS_NS: &'static [u64] = &{
        const STEPS: [u64; 6] = [10, 15, 25, 35, 50, 75];
        let mut bounds = [u64::MAX; 50];
        let mut index = 0;
        while index < bounds.len() - 1 {
            bounds[index] = STEPS[index % 6] * 1_000 * 10u64.pow(index as u32 / 6);
            index += 1;
        }
        bounds
    };

    /// How many durations were recorded.
    pub fn count(&self) -> u64 {
        let counts = self.buckets.iter().map(|bucket| bucket.count);
        counts.fold(0, u64::saturating_add)
    }

    /// Their sum.
    pub fn sum(&self) -> Duration {
        let sums = self.buckets.iter().map(|b| Duration::from_nanos(b.sum_ns));
        sums.fold(Duration::ZERO, Duration::saturating_add)
    }

    /// The mean of the bucket that holds the quantile `q`, from 0 to 1. `None` when empty.
    pub fn quantile(&self, q: f64) -> Option<Duration> {
        let count = self.count();
        let rank = ((count as f64 * q).ceil() as u64).min(count).max(1);
        let mut seen = 0u64;
        let bucket = self.buckets.iter().find(|bucket| {
            seen = seen.saturating_add(bucket.count);
            seen >= rank
        })?;
        Some(Duration::from_nanos(bucket.sum_ns / bucket.count.max(1)))
    }

    /// Adds one duration.
    pub fn record(&mut self, duration: Duration) {
        let sum_ns = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        let le_ns = Self::BOUNDS_NS[Self::BOUNDS_NS.partition_point(|&bound| bound < sum_ns)];
        self.add(Bucket { le_ns, count: 1, sum_ns });
        self.max_ns = self.max_ns.max(sum_ns);
    }

    /// Adds all of `other`'s durations.
    pub fn merge(&mut self, other: &Self) {
        other.buckets.iter().for_each(|&bucket| self.add(bucket));
        self.max_ns = self.max_ns.max(other.max_ns);
    }

    fn add(&mut self, bucket: Bucket) {
        match self.buckets.binary_search_by_key(&bucket.le_ns, |b| b.le_ns) {
            Ok(index) => {
                let existing = &mut self.buckets[index];
                existing.count = existing.count.saturating_add(bucket.count);
                existing.sum_ns = existing.sum_ns.saturating_add(bucket.sum_ns);
            }
            Err(index) => self.buckets.insert(index, bucket),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_run_from_ten_microseconds_to_a_thousand_seconds() {
        let bounds = Histogram::BOUNDS_NS;
        assert_eq!(bounds[..3], [10_000, 15_000, 25_000]);
        assert_eq!(bounds[48..], [1_000_000_000_000, u64::MAX]);
        assert!(bounds.is_sorted());
    }

    #[test]
    fn quantiles_counts_and_sums_follow_the_durations() {
        let mut histogram = Histogram::default();
        assert_eq!(histogram.quantile(0.5), None);
        (0..99).for_each(|_| histogram.record(Duration::from_millis(2)));
        histogram.record(Duration::from_secs(3));
        assert_eq!(histogram.count(), 100);
        assert_eq!(histogram.sum(), Duration::from_millis(3198));
        assert_eq!(histogram.quantile(0.99), Some(Duration::from_millis(2)));
        assert_eq!([1.0, 1.01].map(|q| histogram.quantile(q)), [Some(Duration::from_secs(3)); 2]);
    }
}
