//! Turns snapshots into the bounded set of series that every exporter shows.

mod catalog;
mod collector;
mod distribution;
mod labels;
mod tally;
#[cfg(test)]
mod tests;

use std::{
    sync::{Arc, atomic::AtomicU64},
    time::Duration,
};

use parking_lot::Mutex;
use poolscope_instrument::{Detail, process::PerProcess, retired, snapshot_with};

pub(crate) use catalog::{Instrument, METRICS, Metric, POOL_ATTRIBUTE};
use collector::Collector;
pub(crate) use distribution::{BUCKETS, Distribution, Replay};

/// One for the process, so that all exporters give a pool or site the same label.
static COLLECTOR: PerProcess<Mutex<Collector>> = PerProcess::new();

/// What never reached the OTLP collector, and will not be sent again.
#[derive(Default)]
pub(crate) struct Unsent {
    pub(crate) logs: AtomicU64,
    pub(crate) points: AtomicU64,
}

pub(crate) static UNSENT: Unsent = Unsent { logs: AtomicU64::new(0), points: AtomicU64::new(0) };

/// From now on, what a pool did just before it was dropped is in the next reading.
pub(crate) fn begin() {
    retired::keep();
}

/// Every series as it stands now, each metric's together.
pub(crate) fn read() -> Vec<Sample> {
    // The snapshot is taken under the lock, so that snapshots are folded in their order.
    let mut collector = COLLECTOR.get_or_init(Mutex::default).lock();
    begin();
    let snapshot = snapshot_with(Detail::Totals);
    collector.collect(&snapshot, &retired::take(), &UNSENT)
}

/// Names one series.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Series {
    pub(crate) metric: &'static Metric,
    pool: Option<Arc<str>>,
    /// The value of the metric's own attribute.
    detail: Option<Arc<str>>,
}

impl Series {
    /// Its attributes, under their OpenTelemetry names.
    pub(crate) fn attributes(&self) -> impl Iterator<Item = (&'static str, &Arc<str>)> {
        let pool = self.pool.as_ref().map(|name| (POOL_ATTRIBUTE, name));
        pool.into_iter().chain(self.metric.attribute.zip(self.detail.as_ref()))
    }
}

/// A series and its present value.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sample {
    pub(crate) series: Series,
    pub(crate) value: Value,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value {
    Count(u64),
    Time(Duration),
    Distribution(Box<Distribution>),
}

impl Value {
    /// The value as one number: seconds for a time, and how many for a distribution.
    pub(crate) fn number(&self) -> f64 {
        match self {
            Self::Count(count) => *count as f64,
            Self::Time(time) => time.as_secs_f64(),
            Self::Distribution(distribution) => distribution.count() as f64,
        }
    }
}

impl From<u64> for Value {
    fn from(count: u64) -> Self {
        Self::Count(count)
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self::Count(count as u64)
    }
}

impl From<Duration> for Value {
    fn from(time: Duration) -> Self {
        Self::Time(time)
    }
}

impl From<&Distribution> for Value {
    fn from(distribution: &Distribution) -> Self {
        Self::Distribution(Box::new(distribution.clone()))
    }
}
