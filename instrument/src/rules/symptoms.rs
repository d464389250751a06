//! `timeout`, `waiting`, `slow-acquire` and `no-idle`: what callers meet. Each shows the round's explanation.

use std::time::Duration;

use super::{
    advice,
    explanation::{Basis, Explanation},
    facts::{Facts, Line, long_from},
    problem::Problem,
    slots, tuning,
};
use crate::{
    clock::millis,
    ledger::{
        traffic::Holds,
        view::{Deadline, GaveUp, HoldView, PoolView},
    },
    model::{Evidence, Kind},
    stack::Lookup,
    text::{duration, plural},
};

/// Its message is `words`, a colon and the cause, and it blames the cause's line.
fn symptom(kind: Kind, words: String, explanation: &Explanation) -> Problem {
    let cause = explanation.cause.clone();
    Problem {
        cause: Some(cause.kind).filter(|&cause| cause != Kind::Unknown || kind == Kind::Timeout),
        evidence: cause.evidence,
        related: cause.related,
        session: cause.session.filter(|_| kind == Kind::Timeout),
        ..Problem::new(kind, cause.origin, format!("{words}: {}", cause.message), cause.advice)
    }
}

pub(super) fn timeout(gave_up: &GaveUp, explanation: &Explanation, lookup: Lookup) -> Problem {
    let ended = match gave_up.deadline {
        Deadline::Pools => "gave up",
        Deadline::Callers => "was cancelled by its caller",
    };
    let words =
        format!("an acquire {ended} after {}{}", duration(gave_up.waited), at_gate(&gave_up.pool));
    let mut problem = symptom(Kind::Timeout, words, explanation);
    if problem.origin.site(lookup) != gave_up.caller.origin.site(lookup) {
        problem.related.push(("one of those that gave up asked".to_owned(), gave_up.caller.origin));
    }
    (problem.evidence.waited_ms, problem.occurrences) =
        (Some(millis(gave_up.waited)), Some(gave_up.count));
    // A cancellation that nothing explains may be a shutdown's.
    let is_in_doubt = problem.cause == Some(Kind::Unknown) && gave_up.deadline == Deadline::Callers;
    if is_in_doubt { problem.only_suspected() } else { problem }
}

/// The age of `acquire` is its wait. One that `was_crowded` had to queue.
pub(super) fn slow_acquire(
    facts: &Facts,
    acquire: &HoldView,
    was_crowded: bool,
    explanation: &Explanation,
) -> Problem {
    let words = format!("a caller waited {} for a connection", duration(acquire.age));
    let mut problem = match explanation.cause.kind {
        Kind::Unknown if was_crowded => {
            Problem::new(Kind::SlowAcquire, acquire.origin(), words, advice::SEE_HOLDERS)
                .with_holders(facts.pool, facts.lookup)
        }
        Kind::Unknown => {
            let advice = "a minimum size opens connections before they are needed";
            Problem::new(
                Kind::SlowAcquire,
                acquire.origin(),
                words + ", to be opened or checked",
                advice,
            )
        }
        _ => symptom(Kind::SlowAcquire, words, explanation),
    };
    problem.evidence.waited_ms = Some(millis(acquire.age));
    problem.evidence.threshold_ms = Some(millis(facts.thresholds.slow_acquire));
    problem.evidence.span = acquire.caller.span();
    problem.evidence.trace = acquire.caller.trace.context();
    if was_crowded { problem } else { problem.only_suspected() }
}

/// Makes `connect-failing` a symptom, where the pool has grown to the server's limit as its holders stalled.
pub(super) fn at_servers_limit(refused: &mut Problem, pool: &PoolView, explanation: &Explanation) {
    let is_stall = matches!(explanation.basis, Basis::Stall { .. })
        && explanation.cause.kind != Kind::ConnectFailing;
    if is_stall && slots::is_at_servers_limit(pool) {
        let words = "the pool has grown to the server's connection limit".to_owned();
        let Evidence { error, attempts, lasted_ms, .. } = std::mem::take(&mut refused.evidence);
        *refused = symptom(Kind::ConnectFailing, words, explanation);
        refused.evidence =
            Evidence { error, attempts, lasted_ms, ..std::mem::take(&mut refused.evidence) };
    }
}

/// Lets a fault of a few slots, which may well be reported first, point at the one that has most of them.
pub(super) fn beside_the_main_cause(
    fault: &mut Problem,
    Explanation { cause, basis, .. }: &Explanation,
) {
    if matches!(basis, Basis::Stall { .. } | Basis::Cycle)
        && fault.cause.is_none()
        && cause.kind != fault.kind
    {
        fault.message += &format!("; but callers wait mainly because {}", cause.message);
        fault.related.push((format!("the main cause is {}", cause.kind), cause.origin));
    }
}

/// Where callers wait, if that is not in the pool.
fn at_gate(pool: &PoolView) -> String {
    let words = |permits| {
        format!(" at a semaphore with {} in front of the pool", plural(permits, "permit"))
    };
    pool.gate.map(words).unwrap_or_default()
}

pub(super) fn has_waited_long(&Facts { pool, thresholds, .. }: &Facts) -> bool {
    pool.wait_streak >= thresholds.waiting && !pool.are_waits_brief
}

pub(super) fn waiting(facts: &Facts, explanation: &Explanation) -> Problem {
    let (streak, waiting) = (facts.pool.wait_streak, plural(facts.pool.counts.waiting, "caller"));
    let words = format!(
        "the pool has had waiters for {} without a break, {waiting} now{}",
        duration(streak),
        at_gate(facts.pool)
    );
    let mut problem = symptom(Kind::Waiting, words, explanation);
    if explanation.cause.kind == Kind::Deadlock && !explanation.cause.is_reportable {
        problem.message = problem.message.replacen(": ", ": this may be a deadlock, as ", 1);
    }
    lasting(problem, streak, facts.thresholds.waiting)
}

/// For how long every slot has been held far beyond the usual. Callers may well wait where they cannot be seen.
pub(super) fn stalled_for(facts: &Facts) -> Option<Duration> {
    let pool = facts.pool;
    let usual = pool.demand.by_stack.iter().fold(Holds::default(), |sum, it| sum + it.usual);
    let from = (usual.mean()? * tuning::FAR_BEYOND_USUAL).max(tuning::LONG_HOLD);
    let youngest =
        pool.holds.last().filter(|it| it.age >= from && usual.count >= tuning::ENOUGH_HOLDS)?;
    let is_usual_there =
        |line: Line| line.site == facts.site(youngest) && youngest.age < long_from(line.usual);
    let is_full = Some(pool.counts.held) >= pool.counts.max && !is_by_design(facts);
    (is_full && !facts.lines().into_iter().any(is_usual_there)).then_some(youngest.age)
}

fn is_by_design(facts: &Facts) -> bool {
    facts.pool.holds.iter().all(|hold| hold.limit(facts.lookup).is_none())
}

/// Its words, how long it has lasted, and the threshold that it has passed.
pub(super) fn full_for(facts: &Facts) -> Option<(&'static str, Duration, Duration)> {
    let Facts { pool, thresholds, .. } = *facts;
    if pool.exhausted >= thresholds.no_idle
        && !pool.are_waits_brief
        && (pool.counts.waiting > 0 || !is_by_design(facts))
    {
        return Some((
            "the pool has been at its maximum with nothing idle",
            pool.exhausted,
            thresholds.no_idle,
        ));
    }
    // One connection is often a single writer's, whose batches may be long.
    let is_old = pool.holds.last().is_some_and(|youngest| youngest.age >= thresholds.waiting);
    let stalled = (is_old && pool.counts.waiting == 0 && pool.counts.held > 1)
        .then(|| stalled_for(facts))??;
    Some((
        "the pool has been full of holds that are far longer than usual",
        stalled,
        thresholds.waiting,
    ))
}

pub(super) fn no_idle(facts: &Facts, explanation: &Explanation) -> Option<Problem> {
    let (words, lasted, threshold) = full_for(facts)?;
    let problem = symptom(Kind::NoIdle, format!("{words} for {}", duration(lasted)), explanation);
    Some(lasting(problem, lasted, threshold))
}

fn lasting(mut problem: Problem, lasted: Duration, threshold: Duration) -> Problem {
    problem.evidence.lasted_ms = Some(millis(lasted));
    problem.evidence.threshold_ms = Some(millis(threshold));
    problem
}
