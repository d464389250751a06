//! One look at every pool.

use std::{cell::LazyCell, collections::HashMap, sync::Arc, time::Duration};

use super::{history, questions, recent, registry, tracker::Tracker, watched::Watched};
use crate::{
    clock::Moment,
    host::heartbeat::{self, Runtimes},
    ledger::view::{Event, PoolView, Tally},
    model::{Finding, Kind, Severity},
    process::sections::Section,
    rules::{self, Problem, Timeouts},
    stack::Lookup,
};

const LOOKUP: Lookup = Lookup::UnlessHurried;
/// A longer gap means that the whole process was stopped, which says nothing of a runtime.
const LONGEST_SILENCE_PER_TICK: Duration = Duration::from_millis(250);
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

/// Comes before a round. It is apart, as an upstream pool's lock may never be let go of.
pub(crate) fn ask_upstreams() {
    registry::pools().iter().for_each(|pool| pool.ask_upstream());
}

pub(crate) struct Watchdog {
    tracker: Tracker<Arc<Watched>>,
    memories: HashMap<u64, Memory>,
    last_round: Moment,
}

/// What is carried from one round to the next, for one pool.
#[derive(Default)]
struct Memory {
    last_probe: Option<Moment>,
    runtime_gone: Option<(Moment, Problem)>,
    unjudged: Vec<(Moment, Timeouts)>,
    /// Keeps a dropped pool in the round until its timeouts are judged.
    pending: Option<Arc<Watched>>,
}

struct Seen {
    watched: Arc<Watched>,
    pool: PoolView,
    events: HashMap<Event, Tally>,
    /// When `pool` was taken.
    time: Moment,
    outside_causes: Vec<Problem>,
}

impl Watchdog {
    pub(crate) fn new() -> Self {
        let (tracker, memories) = Default::default();
        Self { tracker, memories, last_round: Moment::now() }
    }

    /// A round that holds nothing back. Timeouts so far still get their time to learn a cause.
    pub(crate) fn flush(&mut self, deliver: &mut impl FnMut(Report)) {
        self.run(true, deliver);
        let asked = Moment::now();
        let is_waiting = |memory: &Memory| memory.unjudged.iter().any(|(since, _)| *since <= asked);
        if self.memories.values().any(is_waiting) {
            while self.memories.values().any(is_waiting) {
                std::thread::sleep(PROBE_PATIENCE / 25);
                self.run(false, deliver);
            }
            self.run(true, deliver);
        }
    }

    pub(crate) fn round(&mut self, deliver: &mut impl FnMut(Report)) {
        self.run(false, deliver);
    }

    fn run(&mut self, is_flush: bool, deliver: &mut impl FnMut(Report)) {
        let now = Moment::tick();
        let (live, mut departed) = registry::pools_and_departed();
        for watched in self.memories.values_mut().filter_map(|memory| memory.pending.take()) {
            if !live.iter().chain(&departed).any(|other| Arc::ptr_eq(other, &watched)) {
                departed.push(watched);
            }
        }
        let live_count = live.len();
        questions::ask_holders(&live, false);
        let mut all: Vec<_> = live.into_iter().chain(departed).map(look_at).collect();
        history::sample(all[..live_count].iter().map(|it| (&*it.watched, it.pool.counts)), now);

        let is_busy = all.iter().any(|seen| {
            seen.pool.counts.total > seen.pool.counts.idle || seen.pool.counts.waiting > 0
        });
        let elapsed = now.since(std::mem::replace(&mut self.last_round, now));
        let needed = all[..live_count].iter().flat_map(|seen| seen.pool.runtimes()).collect();
        let runtimes =
            heartbeat::take_pulse(elapsed.min(LONGEST_SILENCE_PER_TICK), is_busy, &needed);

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
            seen.watched.journal.lock().outside_causes = seen.outside_causes;
            memories.insert(seen.pool.identity.id, memory);
        }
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
            seen.watched.ledger.lock().restart_demand(seen.time);
        }
        let is_due = |problem: &&Problem| problem.is_ripe && problem.kind != Kind::RuntimeGone;
        let conditions = rules::conditions(pool, outside_causes, LOOKUP);
        let problems = outside_causes.iter().filter(is_due).cloned().chain(conditions);
        for problem in problems.chain(rules::happenings(pool, events, LOOKUP)) {
            self.note(seen, problem, now);
        }
    }

    fn judge_timeouts(&mut self, seen: &Seen, memory: &mut Memory, now: Moment) {
        let Seen { watched, pool, .. } = seen;
        // Not the round's time: looking up symbols may have used up a probe's patience since.
        memory.unjudged.extend(watched.take_timeouts().into_iter().map(|new| (Moment::now(), new)));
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
            self.note(seen, rules::timeout(&batch, LOOKUP), now);
        }
    }
}

fn look_at(watched: Arc<Watched>) -> Seen {
    let (pool, (events, lost, time)) =
        watched.view_and(|ledger, now| (ledger.upkeep(now), ledger.take_lost_events(), now));
    recent::count_dropped(lost);
    Seen { watched, pool, events, time, outside_causes: Vec::new() }
}
