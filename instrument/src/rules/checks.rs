//! `connect-failing` where connecting works: every new connection fails its health check.

use std::time::Duration;

use super::{
    problem::Problem,
    tuning::{FAILED_CHECKS, STILL_FAILING},
};
use crate::{
    clock::{Moment, millis},
    ledger::view::{Lifetimes, PoolView},
    model::Kind,
    settings::Thresholds,
    text::duration,
};

/// One pool's run of connections that broke with no caller served in between.
#[derive(Debug, Default)]
pub(super) struct Checks {
    began: Moment,
    before: Lifetimes,
    /// Those that were open when it began, which may merely be stale.
    old: u64,
    /// When the total of broken ones last grew, and to what.
    last_broken: (Moment, u64),
}

impl Checks {
    /// Takes each round's view in turn.
    pub(super) fn judge(&mut self, pool: &PoolView, thresholds: &Thresholds) -> Option<Problem> {
        let (totals, now) = (pool.lifetimes, pool.time);
        if totals.broken > self.last_broken.1 {
            self.last_broken = (now, totals.broken);
        }
        let lasted = now.since(self.began);
        let has_served =
            pool.since_last_return < lasted || pool.holds.iter().any(|hold| hold.age < lasted);
        if self.began == Moment::default()
            || has_served
            || totals.broken == self.before.broken
            || now.since(self.last_broken.0) > STILL_FAILING
        {
            (self.began, self.before, self.old) = (now, totals, pool.counts.total as u64);
            return None;
        }
        let failed = (totals.broken - self.before.broken).saturating_sub(self.old);
        let failed = failed.min(totals.opened - self.before.opened);
        let lasted = self.last_broken.0.since(self.began);
        let is_reportable = lasted >= thresholds.connect_failing;
        (failed >= FAILED_CHECKS)
            .then(|| Problem { is_reportable, ..describe(pool, failed, lasted) })
    }
}

fn describe(pool: &PoolView, failed: u64, lasted: Duration) -> Problem {
    let message = format!(
        "connections open, but {failed} new ones in {} have failed their health check, and none has passed",
        duration(lasted)
    );
    let advice = "run the manager's check by hand to see its error, such as a missing login or privilege; a larger \
        pool or a longer timeout will not help";
    let mut problem = Problem::new(Kind::ConnectFailing, pool.identity.built_at, message, advice);
    problem.evidence.attempts = Some(failed);
    problem.evidence.lasted_ms = Some(millis(lasted));
    problem.evidence.counts = Some(pool.counts);
    problem
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};

    /// Whether it fails at each of `rounds`: its second, and the connections that have been replaced by then.
    fn failing(pool: &PoolView, rounds: &[(u64, u64)]) -> Vec<bool> {
        let mut checks = Checks::default();
        let judge = |&(second, count): &(u64, u64)| {
            let lifetimes = Lifetimes { opened: count, broken: count };
            let pool = PoolView { lifetimes, time: Moment(second * 1_000_000_000), ..pool.clone() };
            checks.judge(&pool, &THRESHOLDS).is_some_and(|it| it.is_reportable)
        };
        rounds.iter().map(judge).collect()
    }

    #[test]
    fn new_connections_that_all_fail_their_check_are_told_from_stale_ones() {
        let mut five_open = pool(5, &[], &[]);
        five_open.counts.total = 5;
        let rounds = [(1, 0), (2, 5), (3, 8), (4, 8), (20, 8)];
        assert_eq!(failing(&five_open, &rounds), [false, false, true, true, false]);
    }

    #[test]
    fn checks_that_fail_between_checkouts_or_far_apart_are_quiet() {
        let serving = PoolView { since_last_return: Duration::ZERO, ..pool(5, &[], &[]) };
        assert_eq!(failing(&serving, &[(1, 0), (3, 50)]), [false; 2]);
        let now_and_then = [(1, 0), (2, 2), (20, 2), (21, 4), (40, 4), (41, 6)];
        assert_eq!(failing(&pool(5, &[], &[]), &now_and_then), [false; 6]);
    }
}
