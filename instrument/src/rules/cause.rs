//! Why callers wait, and `timeout`.

use std::time::Duration;

use super::{
    advice, blocks, convoy, deadlock, demand, groups, holds, overrun::overrun, problem::Problem,
    runtime, slots,
};
use crate::{
    clock::millis,
    ledger::{
        caller::Caller,
        view::{HoldView, PoolView},
    },
    model::{Counts, HolderGroup, Kind, Severity, Site},
    settings::Threshold,
    stack::Lookup,
    text::duration,
};

/// A hold or a stuck slot younger than this may be ordinary work, however short the timeout.
const SHORTEST_LONG_HOLD: Duration = Duration::from_secs(1);
const SHORTEST_STUCK: Duration = Duration::from_millis(100);
/// Hardly any pool is given a shorter timeout, but a paused clock skips one of any length.
const AT_ONCE: Duration = Duration::from_millis(25);

/// Acquires that gave up, and the pool as the first of them left it.
#[derive(Debug, Clone)]
pub(crate) struct Timeouts {
    pub(crate) count: u64,
    pub(crate) caller: Caller,
    pub(crate) waited: Duration,
    pub(crate) pool: PoolView,
    pub(crate) outside_causes: Vec<Problem>,
    /// By the callers' own deadline, and not the pool's.
    pub(crate) were_cancelled: bool,
}

/// Why an acquire timed out.
#[derive(Debug, Clone, PartialEq)]
pub struct Diagnosis {
    /// [`Kind::Unknown`] when the evidence does not decide.
    pub cause: Kind,
    /// The line to change.
    pub site: Site,
    /// The cause, in words.
    pub message: String,
    /// What to change.
    pub advice: String,
    /// The pool at that moment, with the caller still waiting.
    pub counts: Counts,
    /// Its holders by site.
    pub holders: Vec<HolderGroup>,
}

/// For the caller that timed out, on whose thread no symbol may be looked up.
pub(crate) fn diagnose(timeouts: &Timeouts) -> Diagnosis {
    let cause = of_timeouts(timeouts, Lookup::KnownOnly);
    Diagnosis {
        cause: cause.kind,
        site: cause.origin.site(Lookup::KnownOnly),
        message: cause.message,
        advice: cause.advice,
        counts: timeouts.pool.counts,
        holders: cause.evidence.holders,
    }
}

pub(crate) fn timeout(timeouts: &Timeouts, lookup: Lookup) -> Problem {
    let mut problem = of_timeouts(timeouts, lookup);
    if problem.origin != timeouts.caller.origin {
        problem.related.push(("the caller that gave up asked".to_owned(), timeouts.caller.origin));
    }
    problem.evidence.waited_ms = Some(millis(timeouts.waited));
    let ended = if timeouts.were_cancelled { "was cancelled by its caller" } else { "gave up" };
    // A cancellation that nothing explains may be a shutdown's.
    let is_in_doubt = problem.kind == Kind::Unknown && timeouts.were_cancelled;
    Problem {
        kind: Kind::Timeout,
        severity: if is_in_doubt { Severity::Info } else { Severity::Critical },
        cause: Some(problem.kind),
        message: format!(
            "an acquire {ended} after {}: {}",
            duration(timeouts.waited),
            problem.message
        ),
        occurrences: Some(timeouts.count),
        ..problem
    }
}

fn of_timeouts(timeouts: &Timeouts, lookup: Lookup) -> Problem {
    let Timeouts { pool, waited, outside_causes, caller, .. } = timeouts;
    let is_at_once = *waited < AT_ONCE && !timeouts.were_cancelled;
    let unknown = || {
        let (message, advice) = match pool.counts {
            _ if is_at_once => (
                "next to no real time had passed, as when Tokio's clock is paused",
                "a paused clock skips to the acquire timeout whenever the runtime waits for the database: use the \
                 pool before `pause` or from another runtime; if the clock runs, raise the timeout",
            ),
            Counts { untracked: 1.., .. } => (
                "some connections are with code that was handed the upstream pool, where they cannot be seen",
                "look at the code that was given the pool with `.into()`",
            ),
            Counts { held: 0, .. } => (
                "nothing is held, and no connection was ready in time",
                "raise the acquire timeout, or set a minimum size so that connections are opened ahead",
            ),
            _ => ("the evidence does not show one cause", demand::SEE_HOLDERS),
        };
        Problem::new(Kind::Unknown, caller.origin, message.to_owned(), advice)
    };
    let cause = find(pool, *waited, outside_causes, lookup).or_else(|| overrun(pool, *waited));
    // One caller alone keeps a pool busy too, and a larger one would not have saved it.
    let is_alone = is_at_once && pool.counts.held == 0;
    let cause = cause.filter(|cause| !is_alone || cause.kind != Kind::Undersized);
    cause.unwrap_or_else(unknown).with_holders(pool, lookup)
}

/// Why the oldest waiter still waits.
pub(super) fn of_waiting(pool: &PoolView, outside: &[Problem], lookup: Lookup) -> Option<Problem> {
    let mut cause = find(pool, pool.waits.first()?.age, outside, lookup)?;
    if cause.kind == Kind::Deadlock && !cause.is_reportable {
        cause.message = format!("this may be a deadlock, as {}", cause.message);
    }
    Some(cause)
}

/// The most specific explanation first. One that rests on slots must account for at least half.
fn find(pool: &PoolView, waited: Duration, outside: &[Problem], lookup: Lookup) -> Option<Problem> {
    let from_outside = |kind| {
        let is_sure = |problem: &&Problem| problem.severity > Severity::Info;
        outside.iter().filter(is_sure).find(|problem| problem.kind == kind).cloned()
    };
    let is_enough = |count: usize| {
        let long_lived = pool.holds.iter().filter(|hold| hold.limit(lookup).is_none()).count();
        count > 0 && count > pool.counts.untracked && count * 2 + long_lived >= pool.counts.total
    };
    let own_deadlock = || {
        let (_, problem) = deadlock::deadlocks(&[pool], lookup).pop()?;
        (problem.severity > Severity::Info).then_some(problem)
    };
    let stuck = || {
        let age = (waited / 2).min(Threshold::StuckSlot.get()).max(SHORTEST_STUCK);
        slots::stuck_slot(pool, age).filter(|_| is_enough(slots::stuck(pool, age).len()))
    };
    let nested = || {
        let mut blocks = blocks::within(pool, lookup);
        blocks.retain(|block| !block.is_weak);
        let block = blocks.first().filter(|_| is_enough(blocks.len()))?;
        let message = format!("{} of the holders wait for a second connection", blocks.len());
        let mut problem =
            Problem::new(Kind::NestedAcquire, block.wait.origin, message, advice::NESTED);
        problem.related.push(("the first connection was taken".to_owned(), block.hold.origin()));
        Some(problem)
    };
    let long_hold = || {
        let old: Vec<_> =
            pool.holds.iter().filter(|hold| is_old(pool, hold, waited, lookup)).collect();
        let groups = groups::by_site(old.iter().copied(), lookup);
        (is_enough(old.len()) && pool.counts.connecting == 0)
            .then(|| convoy::root_or_crowd(pool, &groups[0].1, lookup))
    };
    own_deadlock()
        .or_else(|| from_outside(Kind::Deadlock))
        .or_else(|| from_outside(Kind::BlockedRuntime))
        .or_else(|| slots::connect_failing(pool))
        .or_else(|| from_outside(Kind::ConnectFailing))
        .or_else(|| {
            from_outside(Kind::RuntimeGone).filter(|_| pool.has_room() || stuck().is_some())
        })
        .or_else(stuck)
        .or_else(|| runtime::unpolled_waiter(pool))
        .or_else(nested)
        .or_else(long_hold)
        .or_else(|| holds::filled_for_good(pool, lookup))
        // While connections still come back, it may be a backlog that drains.
        .or_else(|| overrun(pool, waited).filter(|_| pool.since_last_return >= waited / 2))
        .or_else(|| demand::burst(pool, lookup))
        .or_else(|| from_outside(Kind::Undersized))
        .or_else(|| demand::undersized(pool, lookup).filter(|_| pool.counts.untracked == 0))
}

/// Past its threshold, or older than the whole wait and than the holds that do come back.
fn is_old(pool: &PoolView, hold: &HoldView, waited: Duration, lookup: Lookup) -> bool {
    let usual = pool.demand.held.div_f64(pool.demand.returns.max(1) as f64);
    let outlasted = hold.age >= waited.max(SHORTEST_LONG_HOLD).max(usual * 2);
    hold.is_overdue(lookup) || outlasted && hold.limit(lookup).is_some()
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};
    use crate::{ledger::view::TransitView, model::Phase};

    fn cause(pool: PoolView) -> Option<(Kind, u32)> {
        of_waiting(&pool, &[], LOOKUP).map(|cause| (cause.kind, cause.origin.site(LOOKUP).line))
    }

    #[test]
    fn leaked_slots_are_blamed_and_not_the_one_that_turns_over() {
        let holds = [hold(line(5), 1, 20.0), hold(line(5), 2, 9.0), hold(line(8), 3, 0.1)];
        let dry = turning_over(pool(3, &holds, &[wait(line(8), 4, 3.0)]));
        assert_eq!(cause(dry), Some((Kind::LongHold, 5)));
    }

    #[test]
    fn one_old_hold_among_many_busy_ones_is_not_the_cause() {
        let holds = [hold(line(5), 1, 40.0), hold(line(8), 2, 0.1), hold(line(8), 3, 0.1)];
        let dry = turning_over(pool(3, &holds, &[wait(line(8), 4, 3.0)]));
        assert_eq!(cause(dry), Some((Kind::Undersized, 8)));
    }

    #[test]
    fn a_failing_connect_counts_only_while_there_is_room() {
        let failing = |max| PoolView {
            connect: Some(refused(3.0, 1.0)),
            ..pool(max, &[hold(line(5), 1, 40.0)], &[wait(line(8), 4, 3.0)])
        };
        assert_eq!(cause(failing(2)), Some((Kind::ConnectFailing, BUILT_AT)));
        assert_eq!(cause(failing(1)), Some((Kind::LongHold, 5)));
    }

    #[test]
    fn a_return_that_hangs_is_blamed_on_its_last_borrower() {
        let mut dry = pool(1, &[], &[wait(line(8), 4, 3.0)]);
        let (age, borrower) = (Duration::from_secs(9), Some(hold(line(5), 1, 0.0).caller));
        dry.transit.push(TransitView {
            slot: Some(0),
            phase: Phase::Returning,
            age,
            borrower,
            borrowed_before: Duration::MAX,
            hook: None,
        });
        (dry.counts.total, dry.counts.returning) = (1, 1);
        assert_eq!(cause(dry), Some((Kind::StuckSlot, 5)));
    }

    #[test]
    fn a_cycle_is_only_a_possible_deadlock_until_it_has_lasted() {
        let is_hedged = |waited| {
            let stuck = pool(1, &[hold(line(5), 1, 9.0)], &[wait(line(6), 1, waited)]);
            of_waiting(&stuck, &[], LOOKUP).unwrap().message.starts_with("this may be")
        };
        assert_eq!([0.6, 3.0].map(is_hedged), [true, false]);
    }

    #[test]
    fn a_timeout_that_took_no_real_time_points_at_a_paused_clock() {
        let advice = |waited: f64| {
            let mut pool = turning_over(pool(1, &[], &[wait(line(5), 1, waited)]));
            (pool.counts.total, pool.counts.returning) = (1, 1);
            let timeouts = Timeouts {
                count: 1,
                caller: hold(line(5), 1, 0.0).caller,
                waited: Duration::from_secs_f64(waited),
                pool,
                outside_causes: Vec::new(),
                were_cancelled: false,
            };
            diagnose(&timeouts).advice
        };
        assert_eq!([0.001, 0.3].map(|waited| advice(waited).contains("paused")), [true, false]);
    }

    #[test]
    fn young_holds_and_untracked_slots_decide_nothing() {
        assert_eq!(cause(pool(1, &[hold(line(5), 1, 0.2)], &[wait(line(8), 4, 0.1)])), None);
        let mut shared = turning_over(pool(2, &[hold(line(5), 1, 40.0)], &[wait(line(8), 4, 3.0)]));
        (shared.counts.total, shared.counts.untracked) = (2, 1);
        assert_eq!(cause(shared), None);
    }
}
