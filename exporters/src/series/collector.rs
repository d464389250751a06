//! Folds one snapshot after another into series whose counters never fall.

use std::{
    collections::{BTreeMap, HashMap},
    mem,
    sync::Arc,
    sync::atomic::Ordering::Relaxed,
    time::Duration,
};

use poolscope_instrument::{
    model::{PoolSnapshot, Site, SiteStats, Snapshot},
    retired::Retired,
};

use super::{
    Sample, Series, Value,
    catalog::{AGE, DROPPED, SITE_DATABASE_TIME, SITE_HOLDERS, SITE_SLOT_TIME},
    labels::{self, MAX_POOLS, OTHER, SiteLimit},
    tally::{self, Counters, Emit, Sites},
};

#[derive(Debug, Default)]
pub(super) struct Collector {
    groups: BTreeMap<Arc<str>, Group>,
    /// What each pool of the last reading has been credited with, by its id.
    seen: HashMap<u64, Seen>,
    site_labels: usize,
    /// The time of the previous snapshot.
    previous_ms: Option<u64>,
}

/// The pools, present and past, that share one label.
#[derive(Debug, Default)]
struct Group {
    /// When its counters were last known to be zero.
    zero_ms: u64,
    counters: Counters,
    sites: Sites,
}

#[derive(Debug, Default)]
struct Seen {
    label: Arc<str>,
    counters: Counters,
    slot_ns: HashMap<Site, u64>,
    database_ns: HashMap<Site, u64>,
}

impl Collector {
    pub(super) fn collect(
        &mut self,
        snapshot: &Snapshot,
        retired: &Retired,
        unsent: &super::Unsent,
    ) -> Vec<Sample> {
        let zero_ms = self.previous_ms.replace(snapshot.time_ms);
        let zero_ms = zero_ms.unwrap_or(snapshot.process.started_ms);
        let sites = self.groups.values_mut().flat_map(|group| group.sites.values_mut());
        sites.for_each(|site| site.holders = 0);

        let mut earlier = mem::take(&mut self.seen);
        let mut live = HashMap::<_, Vec<_>>::new();
        // A pool that is dropped during a reading is in both lists.
        for (index, pool) in snapshot.pools.iter().chain(&retired.pools).enumerate() {
            let label = self.label_of(pool, zero_ms);
            let seen = earlier.remove(&pool.id).or_else(|| self.seen.remove(&pool.id));
            // A renamed pool takes its whole past to the new name.
            let seen = seen.filter(|seen| seen.label == label);
            let mut seen = seen.unwrap_or_else(|| Seen { label: label.clone(), ..Seen::default() });
            self.absorb(pool, &mut seen);
            self.seen.insert(pool.id, seen);
            if index < snapshot.pools.len() {
                live.entry(label).or_default().push(pool);
            }
        }

        let mut samples = Vec::new();
        let mut push = |pool: Option<&Arc<str>>, metric, detail: Option<&str>, value| {
            let series = Series { metric, pool: pool.cloned(), detail: detail.map(Arc::from) };
            samples.push(Sample { series, value });
        };
        for (label, group) in &self.groups {
            let pools = live.get(label).map_or(&[][..], Vec::as_slice);
            group.emit(pools, snapshot.time_ms, &mut |metric, detail, value| {
                push(Some(label), metric, detail, value);
            });
        }
        push(None, &DROPPED, Some("stack"), snapshot.dropped.stacks.into());
        push(None, &DROPPED, Some("finding"), snapshot.dropped.findings.into());
        push(None, &DROPPED, Some("pool"), retired.lost.into());
        push(None, &DROPPED, Some("log"), unsent.logs.load(Relaxed).into());
        push(None, &DROPPED, Some("point"), unsent.points.load(Relaxed).into());
        samples.sort_by_key(|sample| sample.series.metric.name);
        samples
    }

    fn label_of(&mut self, pool: &PoolSnapshot, zero_ms: u64) -> Arc<str> {
        let mut label = Arc::from(pool.name.as_str());
        if self.groups.len() >= MAX_POOLS && !self.groups.contains_key(&label) {
            label = OTHER.into();
        }
        self.groups.entry(label.clone()).or_insert_with(|| Group { zero_ms, ..Group::default() });
        label
    }

    fn absorb(&mut self, pool: &PoolSnapshot, seen: &mut Seen) {
        let group = self.groups.entry(seen.label.clone()).or_default();
        group.counters.absorb(&mut seen.counters, &pool.totals);
        // Sites come with the most slot time first, which is the order that they get labels in.
        for site in &pool.sites {
            let label = group.label_of(site, &mut self.site_labels);
            let tally = group.sites.entry(label).or_default();
            let gained = |seen: &mut HashMap<Site, u64>, now: u64| {
                let seen = seen.entry(site.site.clone()).or_default();
                Duration::from_nanos(now.saturating_sub(mem::replace(seen, now.max(*seen))))
            };
            tally.holders += site.holders;
            tally.slot_time += gained(&mut seen.slot_ns, site.slot_ns);
            if let Some(database_ns) = site.database_ns {
                *tally.database_time.get_or_insert_default() +=
                    gained(&mut seen.database_ns, database_ns);
            }
        }
    }
}

impl Group {
    fn label_of(&self, site: &SiteStats, in_process: &mut usize) -> Arc<str> {
        let label = labels::of_site(site);
        if self.sites.contains_key(&label) {
            return label;
        }
        let in_pool = self.sites.len() - usize::from(self.sites.contains_key(OTHER));
        if !SiteLimit::of(site).has_room(in_pool, *in_process) {
            return OTHER.into();
        }
        *in_process += 1;
        label
    }

    fn emit(&self, live: &[&PoolSnapshot], now_ms: u64, emit: Emit<'_>) {
        self.counters.emit(emit);
        tally::emit_levels(live, emit);
        for (label, site) in &self.sites {
            emit(&SITE_SLOT_TIME, Some(label), site.slot_time.into());
            if let Some(time) = site.database_time {
                emit(&SITE_DATABASE_TIME, Some(label), time.into());
            }
            if !live.is_empty() {
                emit(&SITE_HOLDERS, Some(label), site.holders.into());
            }
        }
        if !live.is_empty() {
            let age = Duration::from_millis(now_ms.saturating_sub(self.zero_ms));
            emit(&AGE, None, Value::Time(age));
        }
    }
}
