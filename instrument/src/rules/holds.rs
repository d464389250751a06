//! `long-hold`, `never-returned` and `dirty-return`: what one holder did.

use std::time::Duration;

use super::{groups::by_site, problem::Problem};
use crate::{
    clock::millis,
    ledger::view::{Abandoned, Dirt, HoldView, PoolView},
    model::{Kind, Site},
    stack::Lookup,
    text::{duration, plural},
};

pub(super) fn long_holds(pool: &PoolView, lookup: Lookup) -> Vec<Problem> {
    let overdue = pool.holds.iter().filter(|hold| hold.is_overdue(lookup));
    let judge = |(_, holds): (Site, Vec<&HoldView>)| Problem {
        occurrences: Some(holds.iter().filter(|hold| !hold.is_flagged).count() as u64),
        ..long_hold(pool, &holds)
    };
    by_site(overdue, lookup).into_iter().map(judge).collect()
}

/// `holds` come from one site, oldest first.
pub(super) fn long_hold(pool: &PoolView, holds: &[&HoldView]) -> Problem {
    let oldest = holds[0];
    let age = duration(oldest.age);
    let mut message = match holds.len() {
        1 => format!("a connection has been held for {age}"),
        count => {
            format!("{} from one line have been held for up to {age}", plural(count, "connection"))
        }
    };
    if let Some(threshold) = oldest.threshold.filter(|&threshold| oldest.age >= threshold) {
        message += &format!(", past the threshold of {}", duration(threshold));
    }
    let mut problem = about_long(oldest, message);
    (problem.session, problem.evidence.counts) = (oldest.session, Some(pool.counts));
    problem
}

/// A hold that has come back. `None` if it was long on purpose.
pub(crate) fn finished_hold(hold: &HoldView, lookup: Lookup) -> Option<Problem> {
    let (age, threshold) = (duration(hold.age), duration(hold.limit(lookup)?));
    let message = format!("a connection was held for {age}, past the threshold of {threshold}");
    Some(Problem { is_over: true, ..about_long(hold, message) })
}

fn about_long(hold: &HoldView, message: String) -> Problem {
    let unused_for = hold.last_use.map_or(Duration::MAX, |(_, ago)| ago);
    let advice = if unused_for < hold.age / 4 {
        "it is still in use: split the work into shorter checkouts, or call `mark_long_lived()` \
         on the guard if it is meant to last"
    } else {
        "drop the connection before slow work such as a network call, and do not store it; \
         call `mark_long_lived()` on the guard if it is meant to last"
    };
    let mut problem = Problem::new(Kind::LongHold, hold.origin(), message, advice).with_hold(hold);
    problem.evidence.threshold_ms = hold.threshold.map(millis);
    problem
}

pub(super) fn never_returned(hold: &HoldView, how: Abandoned, lookup: Lookup) -> Option<Problem> {
    hold.limit(lookup)?;
    let (when, action) = match how {
        Abandoned::AtExit => ("when the process exited", None),
        Abandoned::AtClose => ("when the pool gave up waiting to close", None),
        Abandoned::Reclaimed => ("so the pool took its slot back", Some("reclaimed".to_owned())),
    };
    let message = format!("a connection was still held after {}, {when}", duration(hold.age));
    let advice = "look for where the guard is stored, forgotten or owned by a task that never \
                  ends; call `mark_long_lived()` on it if it is meant to last";
    let mut problem =
        Problem::new(Kind::NeverReturned, hold.origin(), message, advice).with_hold(hold);
    problem.evidence.action = action;
    Some(problem)
}

pub(super) fn dirty_return(hold: &HoldView, dirt: Dirt, action: &str) -> Problem {
    let (what, advice) = match dirt {
        Dirt::OpenTransaction => (
            "a connection came back inside a transaction",
            "commit or roll back on every path, early returns and cancellation too; a transaction \
             guard or helper does that for you",
        ),
        Dirt::ChangedSession => (
            "a connection came back with its session changed",
            "use `SET LOCAL` inside a transaction, or reset the setting before the return",
        ),
        Dirt::Panicked => (
            "a holder panicked while it had a connection",
            "fix the panic: it may have left a statement or a transaction half done",
        ),
    };
    let message = format!("{what}; {action}");
    let mut problem =
        Problem::new(Kind::DirtyReturn, hold.origin(), message, advice).with_hold(hold);
    problem.evidence.action = Some(action.to_owned());
    problem
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};

    #[test]
    fn overdue_holds_are_grouped_by_line_and_only_new_ones_are_counted() {
        let flagged = HoldView { is_flagged: true, ..hold(line(7), 1, 90.0) };
        let long_lived = HoldView { threshold: None, ..hold(line(9), 4, 500.0) };
        let holds = [long_lived, flagged, hold(line(7), 2, 31.0), hold(line(8), 3, 29.0)];
        let [problem] = &long_holds(&pool(4, &holds, &[]), LOOKUP)[..] else { panic!("not one") };
        assert_eq!((problem.origin.site(LOOKUP).line, problem.occurrences), (7, Some(1)));
        assert_eq!(
            problem.message,
            "2 connections from one line have been held for up to 1m 30s, past the threshold of 30s"
        );
    }
}
