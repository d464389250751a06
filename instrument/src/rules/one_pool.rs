//! Runs the rules on one pool, round after round.

use std::{collections::HashMap, time::Duration};

use super::{
    checks::Checks,
    explain::explain,
    explanation::Explanation,
    facts::{Facts, Surroundings},
    holders, holds, nesting,
    problem::Problem,
    runtime, slots, symptoms, tuning,
};
use crate::{
    clock::Moment,
    host::heartbeat::Runtimes,
    ledger::view::{Event, GaveUp, PoolView, Tally},
    model::Kind,
    server::ServerFacts,
    settings::Thresholds,
    stack::Lookup,
};

/// What a round has found of one pool.
pub(crate) struct Observed<'a> {
    pub(crate) pool: &'a PoolView,
    pub(crate) events: &'a HashMap<Event, Tally>,
    pub(crate) gave_up: &'a [GaveUp],
    pub(crate) runtimes: &'a Runtimes,
    pub(crate) server: ServerFacts,
    /// From the rules that compare pools, or that change the ledger.
    pub(crate) deadlock: Option<Problem>,
    pub(crate) runtime_gone: Option<Problem>,
}

/// What the rules remember of one pool.
#[derive(Default)]
pub(crate) struct Judge {
    checks: Checks,
    around: Surroundings,
    runtime_gone_at: Moment,
    last: Option<Explanation>,
}

impl Judge {
    /// The round's problems, apart from finished long holds, and its explanation if it needed one.
    pub(crate) fn round(
        &mut self,
        observed: Observed,
        thresholds: &Thresholds,
        lookup: Lookup,
    ) -> (Vec<Problem>, Option<Explanation>) {
        let Observed { pool, events, gave_up, .. } = observed;
        let mut problems = Vec::from_iter(observed.runtime_gone.clone());
        self.look_around(observed, thresholds);
        let explanation = self.explain(pool, events, gave_up, thresholds, lookup);
        let (facts, around) =
            (Facts { pool, around: &self.around, thresholds, lookup }, &self.around);
        let blocked_runtime = around.blocked_runtime.as_ref().map(|(_, problem)| problem);
        let beyond = [around.deadlock.as_ref(), blocked_runtime, around.failing_checks.as_ref()];
        problems.extend(beyond.into_iter().flatten().filter(|it| it.is_reportable).cloned());
        problems.extend(conditions(facts));
        problems.extend(
            events
                .iter()
                .filter_map(|(event, tally)| happening(&facts, event, tally, explanation.as_ref())),
        );
        if let Some(explanation) = &explanation {
            let refused = problems.iter_mut().filter(|it| it.kind == Kind::ConnectFailing);
            refused.for_each(|it| symptoms::at_servers_limit(it, pool, explanation));
            let of_slots = problems
                .iter_mut()
                .filter(|it| matches!(it.kind, Kind::ConnectFailing | Kind::StuckSlot));
            of_slots.for_each(|it| symptoms::beside_the_main_cause(it, explanation));
            problems.extend(gave_up.iter().map(|it| symptoms::timeout(it, explanation, lookup)));
            problems.extend(symptoms::no_idle(&facts, explanation));
            if symptoms::has_waited_long(&facts) {
                problems.push(symptoms::waiting(&facts, explanation));
                problems.extend(
                    Some(explanation.cause.clone()).filter(|it| it.kind == Kind::Undersized),
                );
            }
        }
        (problems, explanation)
    }

    fn look_around(&mut self, observed: Observed, thresholds: &Thresholds) {
        let (pool, around) = (observed.pool, &mut self.around);
        (around.deadlock, around.server) = (observed.deadlock, observed.server);
        around.blocked_runtime = runtime::blocked_runtime(
            pool,
            observed.runtimes,
            thresholds,
            around.blocked_runtime.as_ref(),
        );
        around.failing_checks = self.checks.judge(pool, thresholds);
        if observed.runtime_gone.is_some() {
            (around.runtime_gone, self.runtime_gone_at) = (observed.runtime_gone, pool.time);
        } else if pool.time.since(self.runtime_gone_at) > tuning::RUNTIME_GONE_MEMORY {
            around.runtime_gone = None;
        }
    }

    fn explain(
        &mut self,
        pool: &PoolView,
        events: &HashMap<Event, Tally>,
        gave_up: &[GaveUp],
        thresholds: &Thresholds,
        lookup: Lookup,
    ) -> Option<Explanation> {
        let slow = events.iter().filter(|(event, _)| matches!(event, Event::SlowAcquire { .. }));
        let slowest = slow.map(|(_, tally)| tally.longest.age).max();
        let waited = pool.longest_wait().min(pool.wait_streak).max(slowest.unwrap_or_default());
        let now = Facts { pool, around: &self.around, thresholds, lookup };
        let full_for = symptoms::full_for(&now).map(|(_, lasted, _)| lasted);
        let has_finding = waited >= thresholds.slow_acquire
            || slowest.is_some()
            || symptoms::has_waited_long(&now)
            || full_for.is_some()
            || !gave_up.is_empty();
        let is_dry = pool.wait_streak >= tuning::DRY_AFTER && !pool.are_waits_brief;
        if !has_finding && !is_dry && waited < thresholds.slow_acquire / 2 {
            if pool.counts.waiting == 0 {
                self.around.profile = Default::default();
            }
            return None;
        }
        // A wait that no finding comes of is no reason to load symbols.
        let lookup = if has_finding { lookup } else { Lookup::KnownOnly };
        self.around.profile.sample(pool, lookup);
        // One that gives up drops what it waited for, so the pool is explained as it was just before.
        let (pool, waited) = match gave_up.iter().min_by_key(|it| it.deadline) {
            Some(first) => (&first.pool, first.waited),
            None if pool.counts.waiting == 0 => (pool, full_for.unwrap_or(waited)),
            None => (pool, waited.max(pool.longest_wait())),
        };
        let facts = Facts { pool, around: &self.around, thresholds, lookup };
        let has_subject = pool.counts.waiting > 0 || full_for.is_some();
        let fresh = if has_subject { explain(facts, waited) } else { Explanation::none(pool) };
        self.last = Some(fresh.or_earlier(self.last.as_ref(), waited));
        self.last.clone()
    }
}

/// Those that one view shows, whether or not anybody waits.
pub(super) fn conditions(facts: Facts) -> Vec<Problem> {
    let mut problems = holders::long_holds(facts);
    problems.extend(slots::connect_failing(&facts).filter(|problem| problem.is_reportable));
    // Nothing moves a slot on while its runtime does not run.
    let silence = facts.around.blocked_runtime.as_ref().and_then(|it| it.1.evidence.lasted_ms);
    let age =
        facts.thresholds.stuck_slot.saturating_add(Duration::from_millis(silence.unwrap_or(0)));
    problems.extend(slots::stuck_slot(&facts, &slots::stuck(facts.pool, age, age)));
    problems
}

fn happening(
    facts: &Facts,
    event: &Event,
    Tally { count, longest }: &Tally,
    explanation: Option<&Explanation>,
) -> Option<Problem> {
    let Facts { pool, lookup, .. } = *facts;
    let problem = match *event {
        Event::LongHoldEnded { .. } => None,
        Event::SlowAcquire { origin, .. } if origin.is_ignored_by_line(lookup) => None,
        Event::SlowAcquire { was_crowded, .. } => {
            Some(symptoms::slow_acquire(facts, longest, was_crowded, explanation?))
        }
        Event::Dirty { reason, action, .. } => Some(holds::dirty_return(longest, reason, action)),
        Event::AskedWhileHolding { inner, same_future, .. } => {
            nesting::nested_acquire(pool, longest, inner, same_future, lookup)
        }
        Event::Abandoned { how, .. } => holds::never_returned(pool, longest, how, lookup),
    };
    let is_kept =
        |it: &Problem| it.kind == Kind::SlowAcquire || !it.origin.is_ignored_by_line(lookup);
    Some(Problem { occurrences: Some(*count), ..problem.filter(is_kept)? })
}

#[cfg(test)]
mod tests;
