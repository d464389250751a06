//! Every rule that needs only one pool's view.

use std::{collections::HashMap, time::Duration};

use super::{convoy, hindsight::Hindsight, holds, nesting, pressure, problem::Problem, slots};
use crate::{
    clock::Moment,
    ledger::view::{Event, PoolView, Tally},
    model::Kind,
    settings::Threshold,
    stack::Lookup,
};

/// The conditions that hold in one pool now, and can be seen from it alone.
pub(crate) fn conditions(pool: &PoolView, outside: &[Problem], lookup: Lookup) -> Vec<Problem> {
    let mut problems = convoy::long_holds(pool, lookup);
    problems.extend(slots::connect_failing(pool).filter(|problem| problem.is_reportable));
    // Nothing moves a slot on while its runtime does not run.
    let silence = outside.iter().filter(|it| it.kind == Kind::BlockedRuntime);
    let silence = silence.filter_map(|it| it.evidence.lasted_ms).max().unwrap_or(0);
    let stuck_after = Threshold::StuckSlot.get().saturating_add(Duration::from_millis(silence));
    problems.extend(slots::stuck_slot(pool, stuck_after));
    problems.extend(pressure::conditions(pool, outside, lookup));
    problems
}

/// The problems in what happened since the last tick, apart from finished long holds.
pub(crate) fn happenings(
    pool: &PoolView,
    events: &HashMap<Event, Tally>,
    hindsight: &Hindsight,
    now: Moment,
    lookup: Lookup,
) -> Vec<Problem> {
    let judge = |(event, Tally { count, longest }): (&Event, &Tally)| {
        let problem = match *event {
            Event::LongHoldEnded { .. } => None,
            Event::SlowAcquire { was_crowded, .. } => {
                let cause = hindsight.within(longest.age, now);
                Some(pressure::slow_acquire(pool, longest, was_crowded, cause, lookup))
            }
            Event::Dirty { reason, action, .. } => {
                Some(holds::dirty_return(longest, reason, action))
            }
            Event::AskedWhileHolding { inner, same_future, .. } => {
                nesting::nested_acquire(pool, longest, inner, same_future, lookup)
            }
            Event::Abandoned { how, .. } => holds::never_returned(pool, longest, how, lookup),
        };
        let problem = problem.filter(|problem| !problem.origin.is_ignored_by_line(lookup))?;
        Some(Problem { occurrences: Some(*count), ..problem })
    };
    events.iter().filter_map(judge).collect()
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};
    use crate::model::Phase;

    #[test]
    fn a_slot_is_not_stuck_for_the_time_that_its_runtime_was_blocked() {
        let returning =
            PoolView { transit: vec![in_transit(Phase::Returning, 20.0)], ..pool(1, &[], &[]) };
        let is_stuck = |silence_ms| {
            let mut blocked = Problem::new(Kind::BlockedRuntime, line(5), String::new(), "");
            blocked.evidence.lasted_ms = Some(silence_ms);
            conditions(&returning, &[blocked], LOOKUP).iter().any(|it| it.kind == Kind::StuckSlot)
        };
        assert_eq!([1_000, 19_500].map(is_stuck), [true, false]);
    }

    #[test]
    fn a_slow_acquire_gets_the_advice_of_what_kept_it_waiting() {
        let (now, mut hindsight) = (Moment::now(), Hindsight::default());
        let deadlocked = pool(1, &[hold(line(5), 1, 9.0)], &[wait(line(6), 1, 3.0)]);
        hindsight.note(&deadlocked, &[], now, LOOKUP);
        let served = hold(line(8), 2, 3.0);
        let event = Event::SlowAcquire { origin: served.origin(), was_crowded: true };
        let events = [(event, Tally { count: 1, longest: served })].into();
        let slow = happenings(&pool(1, &[], &[]), &events, &hindsight, now, LOOKUP).remove(0);
        let cause = hindsight.within(served.age, now).unwrap();
        assert_eq!((cause.kind, &slow.advice), (Kind::Deadlock, &cause.advice));
    }
}
