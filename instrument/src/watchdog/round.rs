//! Judges a sample of every pool.

use std::{
    collections::HashMap,
    sync::{Arc, Once},
    time::Duration,
};

use super::{
    probing::Probing,
    recent,
    sample::{Backlog, Sample, Seen},
    stories::Stories,
    tracker::Tracker,
    watched::Watched,
};
use crate::{
    clock::Moment,
    follow,
    host::heartbeat::Runtimes,
    ledger::view::Event,
    model::{Finding, Kind, Severity},
    process::{Descriptors, stderr},
    rules::{self, Hazards, Judge, Observed, Problem},
    server::ServerFacts,
    settings::Thresholds,
    stack::{self, Lookup},
};

const LOOKUP: Lookup = Lookup::UnlessHurried;
/// Between the rounds of a flush that waits for a probe.
const FLUSH_STEP: Duration = Duration::from_millis(20);
const NO_MORE_HAZARDS: &str = "this process has had too many distinct stacks to look for further hazards; \
    to check the rest of a suite, run it in parts or under nextest";

/// A finding that is due.
pub(crate) struct Report {
    pub(crate) pool: Arc<Watched>,
    pub(crate) finding: Finding,
    /// A session to ask the server about first.
    pub(crate) session: Option<i64>,
}

pub(crate) struct Watchdog {
    tracker: Tracker<Arc<Watched>>,
    stories: Stories,
    memories: HashMap<u64, Memory>,
    hazards: Hazards,
    last_round: Moment,
}

/// What is carried from one round to the next, for one pool.
#[derive(Default)]
struct Memory {
    judge: Judge,
    probing: Probing,
}

impl Watchdog {
    pub(crate) fn new() -> Self {
        let (tracker, stories, memories, hazards) = Default::default();
        Self { tracker, stories, memories, hazards, last_round: Moment::now() }
    }

    /// A round that holds nothing back. Timeouts so far still get their time to learn a cause.
    pub(crate) fn flush(&mut self, deliver: &mut impl FnMut(Report)) {
        self.judge_all(self.sample(), true, deliver);
        let asked = Moment::now();
        let is_waiting = |memory: &Memory| memory.probing.holds_back(asked);
        if self.memories.values().any(is_waiting) {
            while self.memories.values().any(is_waiting) {
                std::thread::sleep(FLUSH_STEP);
                self.judge_all(self.sample(), false, deliver);
            }
            self.judge_all(self.sample(), true, deliver);
        }
    }

    /// Then judges the samples that it took while it waited for symbols, so that no brief outage is missed.
    pub(crate) fn round(&mut self, deliver: &mut impl FnMut(Report)) {
        let first = self.sample();
        let later = Backlog::after(first.time);
        self.judge_all(first, false, deliver);
        later.for_each(|sample| self.judge_all(sample, false, deliver));
    }

    fn sample(&self) -> Sample {
        Sample::take(
            self.last_round,
            self.memories.values().filter_map(|it| it.probing.pending.clone()),
        )
    }

    fn judge_all(&mut self, sample: Sample, is_flush: bool, deliver: &mut impl FnMut(Report)) {
        let Sample { time: now, pools: mut all, live_count, runtimes } = sample;
        let thresholds = &Thresholds::now();
        self.last_round = now;
        let pools: Vec<_> = all[..live_count].iter().map(|seen| &seen.pool).collect();
        pools.iter().for_each(|pool| rules::learn_keepers(pool, LOOKUP));
        let mut deadlocks: HashMap<_, _> =
            rules::deadlocks(&pools, thresholds, LOOKUP).into_iter().collect();
        for (index, problem) in rules::duplicate_pools(&pools, Descriptors::count, LOOKUP) {
            self.note(&all[index], problem, now);
        }
        self.judge_hazards(&all, now);
        let mut memories = HashMap::new();
        for (index, seen) in all.iter_mut().enumerate() {
            let mut memory = self.memories.remove(&seen.pool.identity.id).unwrap_or_default();
            self.judge_finished_holds(seen, now);
            for problem in memory.judge(seen, deadlocks.remove(&index), &runtimes, thresholds) {
                self.note(seen, problem, now);
            }
            memories.insert(seen.pool.identity.id, memory);
        }
        // A sample that was kept for later has none of the pools that were pending.
        memories
            .extend(self.memories.drain().filter(|(_, memory)| memory.probing.pending.is_some()));
        self.memories = memories;

        let closing_words = |pool: &Arc<Watched>, problem: &Problem, last_seen| {
            let place =
                all[..live_count].binary_search_by_key(&pool.identity.id, |it| it.pool.identity.id);
            rules::closing_words(problem, last_seen, place.ok().map(|index| &all[index].pool))
        };
        for (pool, mut finding, session) in
            self.tracker.conclude(now, is_flush, closing_words, LOOKUP)
        {
            self.stories.tell(&mut finding, now);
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
        if stack::is_half_full() {
            static SAID: Once = Once::new();
            SAID.call_once(|| stderr::warn(NO_MORE_HAZARDS));
        }
        for (class, problem) in self.hazards.of_order(follow::take_lock_observations(), LOOKUP) {
            let own = followed.clone().find(|(_, pool)| pool.class == class);
            self.note(own.map_or(any, |(seen, _)| seen), problem, now);
        }
    }

    fn judge_finished_holds(&mut self, seen: &Seen, now: Moment) {
        for (event, tally) in &seen.events {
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
                self.tracker.note_return(&seen.pool.name, problem, LOOKUP);
            }
        }
    }
}

impl Memory {
    fn judge(
        &mut self,
        seen: &mut Seen,
        deadlock: Option<Problem>,
        runtimes: &Runtimes,
        thresholds: &Thresholds,
    ) -> Vec<Problem> {
        let gave_up = &self.probing.round(seen, thresholds);
        let Seen { watched, pool, events, awaits_server, .. } = &*seen;
        let (runtime_gone, gone) = rules::runtime_gone(pool, runtimes).unzip();
        let is_unused = pool.counts.total + pool.counts.waiting == 0;
        if let Some(gone) = gone.as_ref().or(is_unused.then_some(&pool.openers)) {
            watched.ledger.lock().forget_openers(gone);
        }
        let server = ServerFacts {
            is_pending: *awaits_server,
            has_inspector: watched.hooks.lock().inspector.is_some(),
            ..watched.probe.facts(pool.time)
        };
        let observed = Observed { pool, events, gave_up, runtimes, server, deadlock, runtime_gone };
        let (problems, explanation) = self.judge.round(observed, thresholds, LOOKUP);
        if let Some(explanation) = explanation {
            let journal = &mut *watched.journal.lock();
            journal.explanation = Some((pool.time, explanation));
            if problems.iter().any(|it| it.kind == Kind::Timeout && it.severity > Severity::Info) {
                journal.last_gave_up = Some(pool.time);
            }
        }
        problems
    }
}
