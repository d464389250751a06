//! Adds up snapshots, of any number of processes, in memory that does not grow with their number.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap},
    mem,
};

use poolscope_instrument::model::{Finding, FrameRole, PoolSnapshot, Site, Snapshot};

use super::{
    demand::{Demand, Meter},
    incidents::{Incident, Incidents},
    model::{Entry, Line, Pool, Process, Report, Sizing, VERSION},
    series::Series,
    usage::{Counters, Usage},
};

/// Pools with other names count together.
const MAX_POOLS: usize = 100;
const OTHER: &str = "other pools";
/// A recording that begins this soon after its process was meant to have all of it.
const ATTACHING_MS: u64 = 2_000;

#[derive(Default)]
pub(crate) struct Tally {
    runs: Vec<Run>,
    pools: Pools,
    incidents: Incidents,
}

/// One process.
struct Run {
    process: poolscope_instrument::model::Process,
    first_ms: u64,
    last_ms: u64,
    /// Its pools in its first snapshot.
    baseline: Vec<PoolSnapshot>,
    /// By id.
    live: HashMap<u64, LivePool>,
}

#[derive(Default)]
struct LivePool {
    latest: PoolSnapshot,
    meter: Meter,
    last_sample_ms: u64,
    last_hold: Option<u64>,
}

#[derive(Default)]
struct Pools {
    by_name: BTreeMap<String, PoolTally>,
    /// The function that each line is in.
    functions: HashMap<Site, String>,
}

/// Every pool of one name.
#[derive(Default)]
struct PoolTally {
    library: String,
    target: Option<String>,
    /// By the index of the run.
    maxima: BTreeMap<usize, Option<usize>>,
    counters: Counters,
    demand: Demand,
    series: Series,
}

impl Tally {
    /// Takes a process's snapshots in their order, whole or as a recording has them.
    pub(crate) fn add(&mut self, mut snapshot: Snapshot) {
        let (process, now_ms) = (&snapshot.process, snapshot.time_ms);
        let is_it = |run: &Run| {
            (run.process.pid, run.process.started_ms) == (process.pid, process.started_ms)
        };
        let index = match self.runs.iter().rposition(is_it) {
            // Two recordings of one process may overlap, or a clock be set back.
            Some(index) if Self::is_older(&snapshot, &self.runs[index]) => return,
            Some(index) => index,
            None => {
                let (process, baseline, live) =
                    (process.clone(), snapshot.pools.clone(), HashMap::new());
                self.runs.push(Run { process, first_ms: now_ms, last_ms: now_ms, baseline, live });
                self.runs.len() - 1
            }
        };
        self.pools.learn_functions(&snapshot);
        self.incidents.add_snapshot(index, &snapshot);
        let run = &mut self.runs[index];
        run.last_ms = run.last_ms.max(now_ms);
        let mut dropped = mem::take(&mut run.live);
        for pool in snapshot.pools.drain(..) {
            let mut live = dropped.remove(&pool.id).unwrap_or_default();
            live.follow(pool, index, &mut self.pools);
            run.live.insert(live.latest.id, live);
        }
        dropped.into_values().for_each(|live| self.pools.close(live, index, now_ms));
    }

    fn is_older(snapshot: &Snapshot, run: &Run) -> bool {
        let served = |pool: &PoolSnapshot| pool.totals.checkouts;
        let has_served_more = |pool: &PoolSnapshot| {
            run.live.get(&pool.id).is_some_and(|it| served(pool) > served(&it.latest))
        };
        snapshot.time_ms < run.last_ms && !snapshot.pools.iter().any(has_served_more)
    }

    /// For `poolscope check`, which has gathered the `findings` itself and came to this `result`.
    pub(crate) fn finish_check<'a>(
        mut self,
        findings: impl Iterator<Item = &'a Finding>,
        result: String,
    ) -> Report {
        self.incidents = Incidents::default();
        findings.enumerate().for_each(|(index, finding)| self.incidents.add(index, finding));
        self.runs.iter_mut().for_each(|run| run.baseline.clear());
        let mut report = self.finish();
        report.pools.iter_mut().for_each(|pool| (pool.sizing, pool.series) = Default::default());
        Report { check: Some(result), ..report }
    }

    pub(crate) fn finish(mut self) -> Report {
        let processes: Vec<_> = self
            .runs
            .into_iter()
            .enumerate()
            .map(|(index, run)| run.finish(index, &mut self.pools))
            .collect();
        let (incidents, hazards, left_out) = self.incidents.finish();
        let (outages, warnings): (Vec<_>, _) = incidents.into_iter().partition(Incident::is_outage);
        let Pools { by_name, functions } = self.pools;
        let finish = |(name, tally): (String, PoolTally)| {
            tally.finish(name, &processes, &functions, &outages)
        };
        let mut pools: Vec<_> = by_name.into_iter().map(finish).collect();
        pools.sort_by_key(|pool| Reverse(pool.usage.slot_ns));
        Report {
            version: VERSION,
            processes,
            pools,
            outages,
            warnings,
            hazards,
            left_out,
            against: None,
            check: None,
        }
    }
}

impl Run {
    fn finish(self, index: usize, pools: &mut Pools) -> Process {
        let Self { process, first_ms, last_ms, mut baseline, live } = self;
        let served = |pool: &PoolSnapshot| (pool.id, pool.totals.checkouts);
        let was_idle = BTreeSet::from_iter(baseline.iter().map(served))
            == live.values().map(|it| served(&it.latest)).collect();
        if was_idle || first_ms.saturating_sub(process.started_ms) <= ATTACHING_MS {
            baseline.clear();
        }
        live.into_values().for_each(|live| pools.close(live, index, last_ms));
        for pool in &baseline {
            let earlier = Counters::of(pool, &pools.functions);
            pools.of(pool).counters.combine(&earlier, u64::saturating_sub);
        }
        let is_since_start = baseline.is_empty();
        Process {
            built_ms: crate::source::built_ms(&process),
            name: process.name,
            pid: process.pid,
            from_ms: if is_since_start { process.started_ms } else { first_ms },
            to_ms: last_ms,
            is_since_start,
        }
    }
}

impl LivePool {
    fn follow(&mut self, pool: PoolSnapshot, run: usize, pools: &mut Pools) {
        let tally = pools.of(&pool);
        for sample in &pool.history {
            if sample.time_ms > self.last_sample_ms {
                self.last_sample_ms = sample.time_ms;
                self.meter.add(sample, &mut tally.demand);
                tally.series.add_sample(run, sample);
            }
        }
        let known = pool.timeline.iter().rposition(|hold| Some(hold.id) == self.last_hold);
        for hold in &pool.timeline[known.map_or(0, |index| index + 1)..] {
            tally.series.add_hold((run, hold.slot), &hold.site, hold.ended_ms, hold.held_ms);
            self.last_hold = Some(hold.id);
        }
        self.latest = pool;
    }
}

impl Pools {
    fn of(&mut self, pool: &PoolSnapshot) -> &mut PoolTally {
        let has_room = self.by_name.len() < MAX_POOLS || self.by_name.contains_key(&pool.name);
        self.by_name.entry(if has_room { &pool.name } else { OTHER }.to_owned()).or_default()
    }

    fn learn_functions(&mut self, snapshot: &Snapshot) {
        for frames in snapshot.stacks.values() {
            let own = frames.iter().find(|frame| frame.role == FrameRole::Application);
            if let Some(frame) = own.filter(|frame| !frame.function.is_empty()) {
                self.functions
                    .entry(Site::new(&*frame.file, frame.line))
                    .or_insert_with(|| frame.function.clone());
            }
        }
    }

    /// No later snapshot has this pool.
    fn close(&mut self, LivePool { latest: pool, meter, .. }: LivePool, run: usize, now_ms: u64) {
        let counters = Counters::of(&pool, &self.functions);
        let tally = self.of(&pool);
        tally.counters.combine(&counters, u64::saturating_add);
        meter.finish(&mut tally.demand);
        let long_lived = pool.holders.iter().filter(|holder| holder.threshold_ms.is_none());
        tally.demand.long_lived = tally.demand.long_lived.max(long_lived.count());
        for holder in &pool.holders {
            tally.series.add_hold((run, holder.slot), &holder.site, now_ms, holder.held_ms);
        }
        tally.maxima.insert(run, pool.counts.max);
        (tally.library, tally.target) = (pool.library, pool.target);
    }
}

impl PoolTally {
    fn finish(
        self,
        name: String,
        processes: &[Process],
        functions: &HashMap<Site, String>,
        outages: &[Incident],
    ) -> Pool {
        let Self { library, target, maxima, counters, demand, series } = self;
        let mut by_entry = BTreeMap::<String, Vec<Line>>::new();
        for ((entry, site), mut usage) in counters.lines {
            usage.fit_awaits();
            by_entry.entry(entry).or_default().push(Line {
                function: functions.get(&site).cloned(),
                site,
                usage,
            });
        }
        let entry = |(entry, mut lines): (String, Vec<Line>)| {
            lines.sort_by_key(|line| Reverse(line.usage.slot_ns));
            Entry { entry, usage: Usage::sum(lines.iter().map(|line| &line.usage)), lines }
        };
        let mut entries: Vec<_> = by_entry.into_iter().map(entry).collect();
        entries.sort_by_key(|entry| Reverse(entry.usage.slot_ns));
        let seconds =
            |&run: &usize| processes[run].to_ms.saturating_sub(processes[run].from_ms) as f64 / 1e3;
        let mut pool = Pool {
            name,
            library,
            target,
            replicas: maxima.len(),
            max: maxima.values().try_fold(0, |most, max| Some((*max)?.max(most))),
            max_sum: maxima.values().try_fold(0, |sum, max| Some((*max)?.saturating_add(sum))),
            seconds: maxima.keys().map(seconds).sum::<f64>() / maxima.len().max(1) as f64,
            timeouts: counters.timeouts,
            cancelled: counters.cancelled,
            usage: Usage {
                wait: counters.wait,
                ..Usage::sum(entries.iter().map(|entry| &entry.usage))
            },
            entries,
            sizing: None,
            series,
        };
        pool.sizing = Some(Sizing::of(&pool, &demand, outages));
        pool
    }
}
