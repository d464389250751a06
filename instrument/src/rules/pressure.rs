//! `waiting`, `slow-acquire` and `no-idle`: callers that find no connection.

use std::time::Duration;

use super::{
    cause,
    demand::{SEE_HOLDERS, main_holder},
    problem::Problem,
};
use crate::{
    clock::millis,
    ledger::view::{HoldView, PoolView},
    model::Kind,
    settings::Threshold,
    stack::Lookup,
    text::{duration, plural},
};

pub(super) fn conditions(pool: &PoolView, outside: &[Problem], lookup: Lookup) -> Vec<Problem> {
    let mut problems = Vec::new();
    let threshold = Threshold::Waiting.get();
    if pool.wait_streak >= threshold && !pool.are_waits_brief {
        let waiting = plural(pool.counts.waiting, "caller");
        let streak = duration(pool.wait_streak);
        let mut message =
            format!("the pool has had waiters for {streak} without a break, {waiting} now");
        let cause = cause::of_waiting(pool, outside, lookup);
        let (origin, advice) = match &cause {
            Some(cause) => {
                message += &format!(": {}", cause.message);
                (cause.origin, &*cause.advice)
            }
            None => (main_holder(pool, lookup), SEE_HOLDERS),
        };
        let mut problem = Problem::new(Kind::Waiting, origin, message, advice);
        if let Some(cause) = &cause {
            problem = problem.with_doing_of(cause);
        }
        problems.push(lasting(problem, pool.wait_streak, threshold).with_holders(pool, lookup));
        problems.extend(cause.filter(|cause| cause.kind == Kind::Undersized));
    }
    let threshold = Threshold::NoIdle.get();
    let is_by_design = || pool.holds.iter().all(|hold| hold.limit(lookup).is_none());
    if pool.exhausted >= threshold
        && !pool.are_waits_brief
        && (pool.counts.waiting > 0 || !is_by_design())
    {
        let lasted = duration(pool.exhausted);
        let message = format!("the pool has been at its maximum with nothing idle for {lasted}");
        let problem = Problem::new(Kind::NoIdle, main_holder(pool, lookup), message, SEE_HOLDERS);
        problems.push(lasting(problem, pool.exhausted, threshold).with_holders(pool, lookup));
    }
    problems
}

fn lasting(mut problem: Problem, lasted: Duration, threshold: Duration) -> Problem {
    problem.evidence.lasted_ms = Some(millis(lasted));
    problem.evidence.threshold_ms = Some(millis(threshold));
    problem
}

/// The age of `acquire` is its wait, and `cause` is what was seen meanwhile.
pub(super) fn slow_acquire(
    pool: &PoolView,
    acquire: &HoldView,
    was_crowded: bool,
    cause: Option<&Problem>,
    lookup: Lookup,
) -> Problem {
    let waited = duration(acquire.age);
    let (why, advice) = match cause {
        Some(cause) => (format!("; meanwhile, {}", cause.message), &*cause.advice),
        None if was_crowded => (String::new(), SEE_HOLDERS),
        None => (
            ", to be opened or checked".to_owned(),
            "a minimum size opens connections before they are needed",
        ),
    };
    let message = format!("a caller waited {waited} for a connection{why}");
    let mut problem = Problem::new(Kind::SlowAcquire, acquire.origin(), message, advice);
    let elsewhere = cause.map(|cause| cause.origin).filter(|it| *it != acquire.origin());
    problem.related.extend(elsewhere.map(|origin| ("its cause was".to_owned(), origin)));
    problem.evidence.waited_ms = Some(millis(acquire.age));
    problem.evidence.threshold_ms = Some(millis(Threshold::SlowAcquire.get()));
    problem.evidence.span = acquire.caller.span();
    problem.evidence.trace = acquire.caller.trace.context();
    if was_crowded { problem.with_holders(pool, lookup) } else { problem.only_suspected() }
}

#[cfg(test)]
mod tests {
    use super::{
        super::{demand::undersized, fixtures::*},
        *,
    };

    fn kinds(pool: &PoolView) -> Vec<Kind> {
        conditions(pool, &[], LOOKUP).iter().map(|problem| problem.kind).collect()
    }

    #[test]
    fn a_short_burst_is_quiet_and_a_lasting_queue_gets_a_size() {
        let busy = |waited| {
            turning_over(pool(2, &[hold(line(5), 1, 0.1); 2], &[wait(line(5), 3, waited)]))
        };
        assert_eq!(kinds(&busy(4.9)), []);
        assert_eq!(kinds(&busy(5.0)), [Kind::Waiting, Kind::Undersized]);
        // 20 a second for 200 ms each is 4 in use.
        assert_eq!(undersized(&busy(5.0), LOOKUP).unwrap().evidence.suggested_size, Some(5));
    }

    #[test]
    fn a_pool_stays_undersized_while_its_slots_are_being_replaced() {
        let mut replacing = turning_over(pool(2, &[], &[wait(line(5), 3, 1.0); 3]));
        (replacing.counts.total, replacing.counts.connecting) = (2, 2);
        replacing.wait_streak = Duration::from_secs(6);
        assert_eq!(kinds(&replacing), [Kind::Waiting, Kind::Undersized]);
    }

    #[test]
    fn a_backlog_that_drains_is_not_an_undersized_pool() {
        let holds = [hold(line(5), 1, 0.1); 10];
        let draining = turning_over(pool(10, &holds, &[wait(line(5), 3, 6.0)]));
        assert_eq!(kinds(&draining), [Kind::Waiting]);
    }

    #[test]
    fn a_pool_kept_full_by_a_long_lived_holder_is_quiet() {
        let full = |hold| PoolView { exhausted: Duration::from_secs(60), ..pool(1, &[hold], &[]) };
        assert_eq!(kinds(&full(hold(line(5), 1, 1.0))), [Kind::NoIdle]);
        assert_eq!(kinds(&full(HoldView { threshold: None, ..hold(line(5), 1, 61.0) })), []);
    }
}
