//! One look at every pool.

use std::{cell::LazyCell, collections::HashMap, sync::Arc, time::Duration};

use super::tracker::Tracker;
use crate::{
    clock::{Moment, wall_ms},
    ledger::{
        record::Record,
        registry,
        view::{Event, PoolView, Tally, Timeouts},
    },
    model::{Kind, Sample, Severity},
    report,
    rules::{self, Problem},
    runtimes::{self, Runtimes},
    stack::Lookup,
};

const LOOKUP: Lookup = Lookup::UnlessHurried;
const SAMPLE_INTERVAL: Duration = Duration::from_millis(490);
const HISTORY_LENGTH: usize = 600;
/// A longer gap means that the whole process was stopped, which says nothing of a runtime.
const LONGEST_SILENCE_PER_TICK: Duration = Duration::from_millis(250);
const PROBE_AFTER: Duration = Duration::from_millis(200);
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// How long a timeout's report waits for a probe to say why connecting fails.
const PROBE_PATIENCE: Duration = Duration::from_millis(500);
/// How long the loss of a runtime goes on explaining timeouts.
const RUNTIME_GONE_MEMORY: Duration = Duration::from_secs(60);

pub(super) struct Watchdog {
    tracker: Tracker<Arc<Record>>,
    memories: HashMap<u64, Memory>,
    last_round: Moment,
    last_sample: Option<Moment>,
}

/// What is carried from one round to the next, for one pool.
#[derive(Default)]
struct Memory {
    last_probe: Option<Moment>,
    runtime_gone: Option<(Moment, Problem)>,
    unjudged: Vec<(Moment, Timeouts)>,
    /// Keeps a dropped pool in the round until its timeouts are judged.
    pending: Option<Arc<Record>>,
}

struct Seen {
    record: Arc<Record>,
    pool: PoolView,
    events: HashMap<Event, Tally>,
    /// When `pool` was taken.
    time: Moment,
    outside_causes: Vec<Problem>,
}

impl Watchdog {
    pub(super) fn new() -> Self {
        let (tracker, memories) = Default::default();
        Self { tracker, memories, last_round: Moment::now(), last_sample: None }
    }

    /// A round that holds nothing back. Timeouts so far still get their time to learn a cause.
    pub(super) fn flush(&mut self) {
        self.round(true);
        let asked = Moment::now();
        let is_waiting = |memory: &Memory| memory.unjudged.iter().any(|(since, _)| *since <= asked);
        if self.memories.values().any(is_waiting) {
            while self.memories.values().any(is_waiting) {
                std::thread::sleep(PROBE_PATIENCE / 25);
                self.round(false);
            }
            self.round(true);
        }
    }

    pub(super) fn round(&mut self, is_flush: bool) {
        let now = Moment::tick();
        let (live, mut departed) = registry::pools_and_departed();
        for record in self.memories.values_mut().filter_map(|memory| memory.pending.take()) {
            if !live.iter().chain(&departed).any(|other| Arc::ptr_eq(other, &record)) {
                departed.push(record);
            }
        }
        let live_count = live.len();
        let mut all: Vec<_> = live.into_iter().chain(departed).map(look_at).collect();
        self.sample(&all[..live_count], now);

        let is_busy = all.iter().any(|seen| {
            seen.pool.counts.total > seen.pool.counts.idle || seen.pool.counts.waiting > 0
        });
        let elapsed = now.since(std::mem::replace(&mut self.last_round, now));
        let runtimes = runtimes::take_pulse(elapsed.min(LONGEST_SILENCE_PER_TICK), is_busy);

        let pools: Vec<_> = all[..live_count].iter().map(|seen| &seen.pool).collect();
        let (deadlocks, duplicates) =
            (rules::deadlocks(&pools, LOOKUP), rules::duplicate_pools(&pools, LOOKUP));
        for (index, problem) in deadlocks {
            all[index].outside_causes.push(problem);
        }
        for (index, problem) in duplicates {
            self.note(&all[index], problem, now);
        }
        let mut memories = HashMap::new();
        for mut seen in all {
            let mut memory = self.memories.remove(&seen.pool.identity.id).unwrap_or_default();
            self.judge_runtimes(&mut seen, &mut memory, &runtimes, now);
            self.judge(&seen, now);
            self.judge_timeouts(&seen, &mut memory, now);
            seen.record.journal.lock().outside_causes = seen.outside_causes;
            memories.insert(seen.pool.identity.id, memory);
        }
        self.memories = memories;

        for (record, finding, session) in self.tracker.conclude(now, is_flush, LOOKUP) {
            report::deliver(record, finding, session);
        }
        report::update_counts(&self.tracker.unreported_counts());
        report::set_active(self.tracker.active(now));
    }

    fn sample(&mut self, all: &[Seen], now: Moment) {
        if self.last_sample.is_some_and(|last| now.since(last) < SAMPLE_INTERVAL) {
            return;
        }
        self.last_sample = Some(now);
        let time_ms = wall_ms();
        for Seen { record, pool, .. } in all {
            let waiting = record.book.lock().take_peak_waiting();
            let [total, idle, held, waiting] =
                [pool.counts.total, pool.counts.idle, pool.counts.held, waiting]
                    .map(|count| u32::try_from(count).unwrap_or(u32::MAX));
            let history = &mut record.journal.lock().history;
            if history.len() == HISTORY_LENGTH {
                history.pop_front();
            }
            history.push_back(Sample { time_ms, total, idle, held, waiting });
        }
    }

    fn note(&mut self, seen: &Seen, problem: Problem, now: Moment) {
        let (kind, severity) = (problem.kind, problem.severity);
        let counted = self.tracker.note(&seen.record, &seen.pool.name, problem, now, LOOKUP);
        if counted > 0 && severity > Severity::Info {
            *seen.record.journal.lock().findings.entry(kind).or_default() += counted;
        }
    }

    fn judge_runtimes(
        &mut self,
        seen: &mut Seen,
        memory: &mut Memory,
        runtimes: &Runtimes,
        now: Moment,
    ) {
        seen.outside_causes.extend(rules::blocked_runtime(&seen.pool, runtimes));
        if let Some((problem, gone)) = rules::runtime_gone(&seen.pool, runtimes, seen.time) {
            seen.record.book.lock().forget_openers(&gone);
            memory.runtime_gone = Some((now, problem.clone()));
            self.note(seen, problem, now);
        } else if seen.pool.counts.total + seen.pool.counts.waiting == 0 {
            seen.record.book.lock().forget_openers(&seen.pool.openers);
        }
        memory.runtime_gone.take_if(|(since, _)| now.since(*since) > RUNTIME_GONE_MEMORY);
        seen.outside_causes.extend(memory.runtime_gone.iter().map(|(_, problem)| problem.clone()));
    }

    fn judge(&mut self, seen: &Seen, now: Moment) {
        let Seen { pool, events, outside_causes, .. } = seen;
        for (event, tally) in events {
            if let Event::LongHoldEnded { was_flagged, .. } = *event
                && let Some(problem) = rules::finished_hold(&tally.longest, LOOKUP)
            {
                if !was_flagged {
                    self.note(
                        seen,
                        Problem { occurrences: Some(tally.count), ..problem.clone() },
                        now,
                    );
                }
                self.tracker.note_return(&pool.name, problem, LOOKUP);
            }
        }
        if rules::is_dry_by_fault(pool, outside_causes, LOOKUP) {
            seen.record.book.lock().restart_demand(seen.time);
        }
        let is_due = |problem: &&Problem| problem.is_ripe && problem.kind != Kind::RuntimeGone;
        let conditions = rules::conditions(pool, outside_causes, LOOKUP);
        let problems = outside_causes.iter().filter(is_due).cloned().chain(conditions);
        for problem in problems.chain(rules::happenings(pool, events, LOOKUP)) {
            self.note(seen, problem, now);
        }
    }

    fn judge_timeouts(&mut self, seen: &Seen, memory: &mut Memory, now: Moment) {
        let Seen { record, pool, .. } = seen;
        // Not the round's time: looking up symbols may have used up a probe's patience since.
        memory.unjudged.extend(record.take_timeouts().into_iter().map(|new| (Moment::now(), new)));
        let upstream = record.upstream();
        let is_mystery = |batch: &Timeouts| batch.pool.has_room() && batch.pool.connect.is_none();
        let waits_despite_room = pool.has_room()
            && pool.counts.idle == 0
            && pool.waits.first().is_some_and(|wait| wait.age >= PROBE_AFTER);
        if let Some(upstream) = &upstream
            && (waits_despite_room || memory.unjudged.iter().any(|(_, batch)| is_mystery(batch)))
            && memory.last_probe.is_none_or(|last| now.since(last) >= PROBE_INTERVAL)
        {
            memory.last_probe = Some(now);
            upstream.probe();
        }
        // A probe may have answered, and its pool gone, since this round's view.
        let connect = LazyCell::new(|| record.view().connect);
        for (since, mut batch) in std::mem::take(&mut memory.unjudged) {
            if is_mystery(&batch) {
                batch.pool.connect = pool.connect.clone().or_else(|| connect.clone());
            }
            if is_mystery(&batch) && upstream.is_some() && now.since(since) < PROBE_PATIENCE {
                memory.unjudged.push((since, batch));
                memory.pending = Some(record.clone());
                continue;
            }
            batch
                .outside_causes
                .extend(memory.runtime_gone.iter().map(|(_, problem)| problem.clone()));
            self.note(seen, rules::timeout(&batch, LOOKUP), now);
        }
    }
}

fn look_at(record: Arc<Record>) -> Seen {
    record.ask_upstream();
    let (pool, (events, time)) = record.view_and(|book, now| (book.upkeep(now), now));
    Seen { record, pool, events, time, outside_causes: Vec::new() }
}
