//! Every rule that needs only one pool's view.

use std::collections::HashMap;

use super::{convoy, holds, nesting, pressure, problem::Problem, slots};
use crate::{
    ledger::view::{Event, PoolView, Tally},
    settings::Threshold,
    stack::Lookup,
};

/// The conditions that hold in one pool now, and can be seen from it alone.
pub(crate) fn conditions(pool: &PoolView, outside: &[Problem], lookup: Lookup) -> Vec<Problem> {
    let mut problems = convoy::long_holds(pool, lookup);
    problems.extend(slots::connect_failing(pool).filter(|problem| problem.is_ripe));
    problems.extend(slots::stuck_slot(pool, Threshold::StuckSlot.get()));
    problems.extend(pressure::conditions(pool, outside, lookup));
    problems
}

/// The problems in what happened since the last tick, apart from finished long holds.
pub(crate) fn happenings(
    pool: &PoolView,
    events: &HashMap<Event, Tally>,
    lookup: Lookup,
) -> Vec<Problem> {
    let judge = |(event, Tally { count, longest }): (&Event, &Tally)| {
        let problem = match *event {
            Event::LongHoldEnded { .. } => None,
            Event::SlowAcquire { was_crowded, .. } => {
                Some(pressure::slow_acquire(pool, longest, was_crowded, lookup))
            }
            Event::Dirty { dirt, action, .. } => Some(holds::dirty_return(longest, dirt, action)),
            Event::AskedWhileHolding { inner, same_lane, .. } => {
                nesting::nested_acquire(pool, longest, inner, same_lane, lookup)
            }
            Event::Abandoned { how, .. } => holds::never_returned(pool, longest, how, lookup),
        };
        let problem = problem.filter(|problem| !problem.origin.is_ignored_by_line(lookup))?;
        Some(Problem { occurrences: Some(*count), ..problem })
    };
    events.iter().filter_map(judge).collect()
}
