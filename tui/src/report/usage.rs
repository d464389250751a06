//! Slot time, and where it went. Usages add up, and one at an earlier time can be taken away.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use poolscope_instrument::model::{EntryStats, Histogram, PoolSnapshot, Site};
use serde::{Serialize, Serializer};

#[derive(Debug, Clone, Default)]
pub(super) struct Usage {
    pub(super) checkouts: u64,
    pub(super) slot_ns: u64,
    /// `None` where statements are not timed.
    pub(super) database_ns: Option<u64>,
    pub(super) hold: Histogram,
    pub(super) wait: Histogram,
    /// Runs and time, by text.
    pub(super) statements: BTreeMap<String, (u64, u64)>,
    /// Time, by line and what it waits on.
    pub(super) awaits: BTreeMap<(Site, String), u64>,
}

/// An entry, and a line at which it takes connections.
pub(super) type Place = (String, Site);

/// One pool's counters.
#[derive(Debug, Clone, Default)]
pub(super) struct Counters {
    pub(super) lines: BTreeMap<Place, Usage>,
    pub(super) wait: Histogram,
    pub(super) timeouts: u64,
    pub(super) cancelled: u64,
}

/// `u64::saturating_add` or `u64::saturating_sub`.
type Combine = fn(u64, u64) -> u64;

impl Usage {
    fn of(entry: &EntryStats) -> Self {
        let statements =
            entry.statements.iter().map(|it| (it.text.clone(), (it.runs, it.database_ns)));
        let awaits = entry.awaits.iter().map(|it| ((it.site.clone(), it.on.clone()), it.waited_ns));
        Self {
            checkouts: entry.checkouts,
            slot_ns: entry.slot_ns,
            database_ns: entry.database_ns,
            hold: entry.hold.clone(),
            wait: entry.wait.clone(),
            statements: statements.collect(),
            awaits: awaits.collect(),
        }
    }

    pub(super) fn sum<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut sum = Self::default();
        all.into_iter().for_each(|usage| sum.combine(usage, u64::saturating_add));
        sum
    }

    fn combine(&mut self, other: &Self, by: Combine) {
        self.checkouts = by(self.checkouts, other.checkouts);
        self.slot_ns = by(self.slot_ns, other.slot_ns);
        if let Some(database_ns) = other.database_ns {
            self.database_ns = Some(by(self.database_ns.unwrap_or(0), database_ns));
        }
        combine_histograms(&mut self.hold, &other.hold, by);
        combine_histograms(&mut self.wait, &other.wait, by);
        for (text, &(runs, nanos)) in &other.statements {
            let sum = self.statements.entry(text.clone()).or_default();
            *sum = (by(sum.0, runs), by(sum.1, nanos));
        }
        for (wait, &nanos) in &other.awaits {
            let sum = self.awaits.entry(wait.clone()).or_default();
            *sum = by(*sum, nanos);
        }
        self.statements.retain(|_, (_, nanos)| *nanos > 0);
        self.awaits.retain(|_, nanos| *nanos > 0);
    }

    /// The time in the database, and elsewhere.
    pub(super) fn split(&self) -> Option<(u64, u64)> {
        let database_ns = self.database_ns?.min(self.slot_ns);
        Some((database_ns, self.slot_ns - database_ns))
    }

    /// Waits that run side by side have each counted in full. This makes them share the time elsewhere.
    pub(super) fn fit_awaits(&mut self) {
        let elsewhere = self.split().map_or(self.slot_ns, |(_, elsewhere)| elsewhere);
        let scale = (elsewhere as f64 / self.awaited_ns().max(1) as f64).min(1.0);
        self.awaits.values_mut().for_each(|nanos| *nanos = (*nanos as f64 * scale) as u64);
    }

    pub(super) fn awaited_ns(&self) -> u64 {
        self.awaits.values().copied().fold(0, u64::saturating_add)
    }
}

fn combine_histograms(sum: &mut Histogram, other: &Histogram, by: Combine) {
    let mut empty = other.clone();
    empty.buckets.iter_mut().for_each(|bucket| (bucket.count, bucket.sum_ns) = (0, 0));
    sum.merge(&empty);
    for bucket in &mut sum.buckets {
        if let Some(other) = other.buckets.iter().find(|it| it.le_ns == bucket.le_ns) {
            (bucket.count, bucket.sum_ns) =
                (by(bucket.count, other.count), by(bucket.sum_ns, other.sum_ns));
        }
    }
    sum.buckets.retain(|bucket| bucket.count > 0);
}

impl Counters {
    /// Where a snapshot names no entry, the line's own function in `functions` stands for it.
    pub(super) fn of(pool: &PoolSnapshot, functions: &HashMap<Site, String>) -> Self {
        let mut lines = BTreeMap::<Place, Usage>::new();
        for site in &pool.sites {
            let (checkouts, slot_ns, database_ns) =
                (site.checkouts, site.slot_ns, site.database_ns);
            let mut rest = Usage {
                checkouts,
                slot_ns,
                database_ns,
                hold: site.hold.clone(),
                ..Usage::default()
            };
            let mut add = |entry, usage: &Usage| {
                lines
                    .entry((entry, site.site.clone()))
                    .or_default()
                    .combine(usage, u64::saturating_add)
            };
            for entry in &site.entries {
                let usage = Usage::of(entry);
                rest.combine(&usage, u64::saturating_sub);
                add(entry.entry.clone(), &usage);
            }
            if rest.checkouts > 0 {
                add(
                    functions
                        .get(&site.site)
                        .cloned()
                        .unwrap_or_else(|| site.site.file.to_string()),
                    &rest,
                );
            }
        }
        let totals = &pool.totals;
        Self {
            lines,
            wait: totals.wait.clone(),
            timeouts: totals.timeouts,
            cancelled: totals.cancelled,
        }
    }

    pub(super) fn combine(&mut self, other: &Self, by: Combine) {
        for (place, usage) in &other.lines {
            self.lines.entry(place.clone()).or_default().combine(usage, by);
        }
        self.lines.retain(|_, usage| usage.checkouts > 0 || usage.slot_ns > 0);
        combine_histograms(&mut self.wait, &other.wait, by);
        (self.timeouts, self.cancelled) =
            (by(self.timeouts, other.timeouts), by(self.cancelled, other.cancelled));
    }
}

pub(super) fn mean(histogram: &Histogram) -> Option<Duration> {
    let nanos = histogram.sum().as_nanos().checked_div(histogram.count().into())?;
    u64::try_from(nanos).ok().map(Duration::from_nanos)
}

impl Serialize for Usage {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde_json::json;
        let whole_ms = |nanos: u64| nanos.saturating_add(500_000) / 1_000_000;
        let percentiles = |histogram: &Histogram| {
            let ms = |time: Option<Duration>| time.map(|it| it.as_micros() as f64 / 1e3);
            let [p50, p95, p99] = [0.5, 0.95, 0.99].map(|rank| ms(histogram.quantile(rank)));
            json!({"mean": ms(mean(histogram)), "p50": p50, "p95": p95, "p99": p99})
        };
        let (database, elsewhere) =
            self.split().map(|(it, rest)| (whole_ms(it), whole_ms(rest))).unzip();
        let statements = by_time(&self.statements, |&(_, nanos)| nanos).map(
            |(text, &(runs, nanos))| json!({"text": text, "runs": runs, "ms": whole_ms(nanos)}),
        );
        let awaits = by_time(&self.awaits, |&nanos| nanos)
            .map(|((site, on), &nanos)| json!({"site": site, "on": on, "ms": whole_ms(nanos)}));
        json!({
            "checkouts": self.checkouts,
            "slot_ms": {"database": database, "elsewhere": elsewhere},
            "total_slot_ms": whole_ms(self.slot_ns),
            "hold_ms": percentiles(&self.hold),
            "wait_ms": percentiles(&self.wait),
            "statements": Vec::from_iter(statements),
            "awaits": Vec::from_iter(awaits),
        })
        .serialize(serializer)
    }
}

/// The longest first.
pub(super) fn by_time<K, V>(
    all: &BTreeMap<K, V>,
    time: fn(&V) -> u64,
) -> impl Iterator<Item = (&K, &V)> {
    let mut all = Vec::from_iter(all);
    all.sort_by_key(|(_, value)| std::cmp::Reverse(time(value)));
    all.into_iter()
}
