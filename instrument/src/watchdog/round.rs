//! Judges a look at every pool.

use std::{cell::LazyCell, collections::HashMap, sync::Arc, time::Duration};

use super::{
    recent,
    sample::{Backlog, Sample, Seen},
    tracker::Tracker,
    watched::Watched,
};
use crate::{
    clock::Moment,
    follow,
    host::heartbeat::Runtimes,
    ledger::view::Event,
    model::{Finding, Kind, Severity},
    process::sections::Section,
    rules::{self, Checks, Hazards, Hindsight, Problem, Timeouts},
    stack::Lookup,
};

const LOOKUP: Lookup = Lookup::UnlessHurried;
const PROBE_AFTER: Duration = Duration::from_millis(200);
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// How long a timeout's report waits for a probe to say why connecting fails.
const PROBE_PATIENCE: Duration = Duration::from_millis(500);
/// How long the loss of a runtime goes on explaining timeouts.
const RUNTIME_GONE_MEMORY: Duration = Duration::from_secs(60);

/// A finding that is due.
pub(crate) struct Report {
    pub(crate) pool: Arc<Watched>,
    pub(crate) finding: Finding,
    /// A session to ask the server about first.
    pub(crate) session: Option<i64>,
}

pub(crate) struct Watchdog {
    tracker: Tracker<Arc<Watched>>,
    memories: HashMap<u64, Memory>,
    hazards: Hazards,
    last_round: Moment,
}

/// What is carried from one round to the next, for one pool.
#[derive(Default)]
struct Memory {
    checks: Checks,
    hindsight: Hindsight,
    last_probe: Option<Moment>,
    runtime_gone: Option<(Moment, Problem)>,
    unjudged: Vec<(Moment, Timeouts)>,
    /// Keeps a dropped pool in the round until its timeouts are judged.
    pending: Option<Arc<Watched>>,
}

impl Memory {
    fn keep_timeouts(&mut self, seen: &mut Seen) {
        self.pending = None;
        for mut batch in seen.timeouts.drain(..) {
            // The look before it may have been judged only since.
            if batch.outside_causes.is_empty() {
                batch.outside_causes = seen.watched.journal.lock().outside_causes.clone();
            }
            // Not the look's time: looking up symbols may have used up a probe's patience since.
            self.unjudged.push((Moment::now(), batch));
        }
    }
}

impl Watchdog {
    pub(crate) fn new() -> Self {
        let (tracker, memories, hazards) = Default::default();
        Self { tracker, memories, hazards, last_round: Moment::now() }
    }

    /// A round that holds nothing back. Timeouts so far still get their time to learn a cause.
    pub(crate) fn flush(&mut self, deliver: &mut impl FnMut(Report)) {
        self.judge_all(self.look(), true, deliver);
        let asked = Moment::now();
        let is_waiting = |memory: &Memory| memory.unjudged.iter().any(|(since, _)| *since <= asked);
        if self.memories.values().any(is_waiting) {
            while self.memories.values().any(is_waiting) {
                std::thread::sleep(PROBE_PATIENCE / 25);
                self.judge_all(self.look(), false, deliver);
            }
            self.judge_all(self.look(), true, deliver);
        }
    }

    /// Then judges the looks that it took while it waited for symbols, so that no brief outage is missed.
    pub(crate) fn round(&mut self, deliver: &mut impl FnMut(Report)) {
        let first = self.look();
        let later = Backlog::after(first.time);
        self.judge_all(first, false, deliver);
        later.for_each(|look| self.judge_all(look, false, deliver));
    }

    fn look(&self) -> Sample {
        Sample::take(self.last_round, self.memories.values().filter_map(|it| it.pending.clone()))
    }

    fn judge_all(&mut self, look: Sample, is_flush: bool, deliver: &mut impl FnMut(Report)) {
        let Sample { time: now, pools: mut all, live_count, runtimes } = look;
        self.last_round = now;
        let pools: Vec<_> = all[..live_count].iter().map(|seen| &seen.pool).collect();
        pools.iter().for_each(|pool| rules::learn_keepers(pool, LOOKUP));
        let (deadlocks, duplicates) =
            (rules::deadlocks(&pools, LOOKUP), rules::duplicate_pools(&pools, LOOKUP));
        for (index, problem) in deadlocks {
            all[index].outside_causes.push(problem);
        }
        for (index, problem) in duplicates {
            self.note(&all[index], problem, now);
        }
        self.judge_hazards(&all, now);
        let mut memories = HashMap::new();
        for mut seen in all {
            let mut memory = self.memories.remove(&seen.pool.identity.id).unwrap_or_default();
            self.judge_runtimes(&mut seen, &mut memory, &runtimes, now);
            seen.outside_causes.extend(memory.checks.judge(&seen.pool, seen.time));
            self.judge(&seen, &mut memory.hindsight, now);
            memory.keep_timeouts(&mut seen);
            self.judge_timeouts(&seen, &mut memory, now);
            seen.watched.journal.lock().outside_causes = seen.outside_causes;
            memories.insert(seen.pool.identity.id, memory);
        }
        // A look that was kept for later has none of the pools that were pending.
        memories.extend(self.memories.drain().filter(|(_, memory)| memory.pending.is_some()));
        self.memories = memories;

        for (pool, finding, session) in self.tracker.conclude(now, is_flush, LOOKUP) {
            recent::remember(&finding);
            deliver(Report { pool, finding, session });
        }
        recent::update_counts(&self.tracker.unreported_counts());
        recent::set_active(self.tracker.active(now));
    }

    fn note(&mut self, seen: &Seen, problem: Problem, now: Moment) {
        let (kind, severity) = (problem.kind, problem.severity);
        let counted = self.tracker.note(&seen.watched, &seen.pool.name, problem, now, LOOKUP);
        if counted > 0 && severity > Severity::Info {
            *seen.watched.journal.lock().findings.entry(kind).or_default() += counted;
        }
    }

    fn judge_hazards(&mut self, all: &[Seen], now: Moment) {
        let followed = all.iter().filter_map(|seen| Some((seen, seen.watched.followed.as_ref()?)));
        for (seen, pool) in followed.clone() {
            let (problems, awaits) =
                self.hazards.of_holds(&seen.pool, pool, &seen.observations, LOOKUP);
            seen.watched.journal.lock().awaits.add(awaits);
            problems.into_iter().for_each(|problem| self.note(seen, problem, now));
        }
        // A finding needs a pool, and a cycle's own may be gone by the time that it closes.
        let Some((any, _)) = followed.clone().next() else { return };
        for (class, problem) in self.hazards.of_order(follow::take_lock_observations(), LOOKUP) {
            let own = followed.clone().find(|(_, pool)| pool.class == class);
            self.note(own.map_or(any, |(seen, _)| seen), problem, now);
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
            seen.watched.ledger.lock().forget_openers(&gone);
            memory.runtime_gone = Some((now, problem.clone()));
            self.note(seen, problem, now);
        } else if seen.pool.counts.total + seen.pool.counts.waiting == 0 {
            seen.watched.ledger.lock().forget_openers(&seen.pool.openers);
        }
        memory.runtime_gone.take_if(|(since, _)| now.since(*since) > RUNTIME_GONE_MEMORY);
        seen.outside_causes.extend(memory.runtime_gone.iter().map(|(_, problem)| problem.clone()));
    }

    fn judge(&mut self, seen: &Seen, hindsight: &mut Hindsight, now: Moment) {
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
        let is_due =
            |problem: &&Problem| problem.is_reportable && problem.kind != Kind::RuntimeGone;
        let conditions = rules::conditions(pool, outside_causes, LOOKUP);
        let problems = outside_causes.iter().filter(is_due).cloned().chain(conditions);
        for problem in problems.chain(rules::happenings(pool, events, hindsight, now, LOOKUP)) {
            self.note(seen, problem, now);
        }
        if hindsight.note(pool, outside_causes, now, LOOKUP) {
            seen.watched.ledger.lock().restart_demand(seen.time);
        }
    }

    fn judge_timeouts(&mut self, seen: &Seen, memory: &mut Memory, now: Moment) {
        let Seen { watched, pool, .. } = seen;
        let upstream = watched.upstream();
        let is_mystery = |batch: &Timeouts| batch.pool.has_room() && batch.pool.connect.is_none();
        let waits_despite_room = pool.has_room()
            && pool.counts.idle == 0
            && pool.waits.first().is_some_and(|wait| wait.age >= PROBE_AFTER);
        if let Some(upstream) = &upstream
            && (waits_despite_room || memory.unjudged.iter().any(|(_, batch)| is_mystery(batch)))
            && memory.last_probe.is_none_or(|last| now.since(last) >= PROBE_INTERVAL)
        {
            memory.last_probe = Some(now);
            let _stay = Section::Upstream.enter();
            upstream.probe();
        }
        // A probe may have answered, and its pool gone, since this round's view.
        let connect = LazyCell::new(|| watched.view().connect);
        for (since, mut batch) in std::mem::take(&mut memory.unjudged) {
            if is_mystery(&batch) {
                batch.pool.connect = pool.connect.clone().or_else(|| connect.clone());
            }
            if is_mystery(&batch) && upstream.is_some() && now.since(since) < PROBE_PATIENCE {
                memory.unjudged.push((since, batch));
                memory.pending = Some(watched.clone());
                continue;
            }
            batch
                .outside_causes
                .extend(memory.runtime_gone.iter().map(|(_, problem)| problem.clone()));
            batch.outside_causes.extend(memory.hindsight.burst_within(batch.waited, now).cloned());
            self.note(seen, rules::timeout(&batch, LOOKUP), now);
        }
    }
}
