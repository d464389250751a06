//! Why callers last had to wait, for one that is served or gives up once that can no longer be seen.

use std::time::Duration;

use super::{cause, problem::Problem};
use crate::{
    clock::Moment, ledger::view::PoolView, model::Kind, settings::Threshold, stack::Lookup,
};

/// One pool's last cause of waiting, and when it was seen.
#[derive(Debug, Default)]
pub(crate) struct Hindsight(Option<(Moment, Problem)>);

impl Hindsight {
    /// Takes each round's view in turn. Says whether a fault, and not demand, has kept callers waiting a while.
    pub(crate) fn note(
        &mut self,
        pool: &PoolView,
        outside: &[Problem],
        now: Moment,
        lookup: Lookup,
    ) -> bool {
        let (waited, slow) = (
            pool.waits.first().map_or(Duration::ZERO, |wait| wait.age),
            Threshold::SlowAcquire.get(),
        );
        let has_lasted = pool.wait_streak >= Threshold::Waiting.get() / 2;
        if waited < slow / 2 && !has_lasted {
            return false;
        }
        // No finding may come of a shorter wait, so it is no reason to load symbols.
        let lookup = if waited < slow { Lookup::KnownOnly } else { lookup };
        let Some(cause) = cause::of_waiting(pool, outside, lookup) else { return false };
        let is_fault = cause.kind != Kind::Undersized;
        // The backlog that a fault or a burst leaves looks like demand while it drains.
        let is_backlog =
            is_demand(&cause) && self.within(waited, now).is_some_and(|it| !is_demand(it));
        if waited >= slow / 2 && !is_backlog {
            self.0 = Some((now, cause));
        }
        has_lasted && is_fault
    }

    /// The cause that was seen during a wait which has just ended.
    pub(super) fn within(&self, waited: Duration, now: Moment) -> Option<&Problem> {
        self.0.as_ref().filter(|(seen, _)| now.since(*seen) <= waited).map(|(_, cause)| cause)
    }

    /// The same, if it was a burst, which its last callers no longer show.
    pub(crate) fn burst_within(&self, waited: Duration, now: Moment) -> Option<&Problem> {
        self.within(waited, now).filter(|it| it.kind == Kind::Undersized && !is_demand(it))
    }
}

fn is_demand(cause: &Problem) -> bool {
    cause.evidence.suggested_size.is_some()
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};
    use crate::stack::Origin;

    #[test]
    fn only_a_wait_that_will_be_reported_loads_symbols() {
        let loads_symbols = |waited| {
            let origin = Origin::capture(std::panic::Location::caller());
            let leaking = pool(1, &[hold(origin, 1, 9.0)], &[wait(line(8), 2, waited)]);
            let mut hindsight = Hindsight::default();
            hindsight.note(&leaking, &[], Moment(1), Lookup::Allowed);
            assert_eq!(hindsight.0.map(|(_, cause)| cause.kind), Some(Kind::LongHold));
            origin.symbols(Lookup::KnownOnly).is_some()
        };
        assert_eq!([0.6, 1.0].map(loads_symbols), [false, true]);
    }

    #[test]
    fn a_faults_backlog_keeps_its_cause_until_those_who_met_the_fault_are_served() {
        let at = |second: u64| Moment(second * 1_000_000_000);
        let leaking = pool(1, &[hold(line(5), 1, 40.0)], &[wait(line(8), 2, 3.0)]);
        let busy = turning_over(pool(2, &[hold(line(5), 1, 0.1); 2], &[wait(line(8), 3, 3.0)]));
        let mut hindsight = Hindsight::default();
        let mut cause_after = |pool, second| {
            hindsight.note(pool, &[], at(second), LOOKUP);
            hindsight.within(Duration::from_secs(3), at(second)).map(|it| it.kind)
        };
        assert_eq!(cause_after(&leaking, 10), Some(Kind::LongHold));
        assert_eq!(cause_after(&busy, 12), Some(Kind::LongHold));
        assert_eq!(cause_after(&busy, 14), Some(Kind::Undersized));
        assert!(hindsight.within(Duration::from_secs(1), at(16)).is_none());
    }
}
