//! `long-hold`, `never-returned` and `dirty-return`: what one holder did.

use std::time::Duration;

use super::{
    advice::{self, IF_MEANT_TO_LAST},
    groups::by_site,
    problem::Problem,
};
use crate::{
    clock::millis,
    ledger::{
        dirty::DirtyReason,
        view::{Abandoned, HoldView, PoolView},
    },
    model::{Evidence, Kind, Unparked},
    stack::Lookup,
    text::{duration, plural},
};

/// `holds` come from one site, oldest first.
pub(super) fn long_hold(pool: &PoolView, holds: &[&HoldView], lookup: Lookup) -> Problem {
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
    let mut problem = about_long(oldest, message).with_doing(pool, oldest, lookup);
    problem.advice = advice::long_hold(oldest, &problem.evidence);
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
    let advice = advice::long_hold(hold, &Evidence::default());
    let mut problem = Problem::new(Kind::LongHold, hold.origin(), message, advice).with_hold(hold);
    problem.evidence.threshold_ms = hold.threshold.map(millis);
    problem
}

/// Holds that are meant to last, and that leave too little for the rest.
pub(super) fn filled_for_good(pool: &PoolView, lookup: Lookup) -> Option<Problem> {
    let lasting: Vec<_> = pool.holds.iter().filter(|hold| hold.limit(lookup).is_none()).collect();
    let max = pool.counts.max.filter(|&max| lasting.len() >= max)?;
    let first = by_site(lasting, lookup).first()?.1[0];
    let message = format!(
        "all of its {} are kept for good, as by a listener each",
        plural(max, "connection")
    );
    let advice = "share one listener among all clients, or give long-lived holders a pool or connections of their own";
    Some(Problem::new(Kind::LongHold, first.origin(), message, advice).with_hold(first))
}

/// At exit, a younger hold of a thread or task that is still running is ordinary work.
const SURELY_NOT_UNDER_WAY: Duration = Duration::from_secs(10);

pub(super) fn never_returned(
    pool: &PoolView,
    hold: &HoldView,
    how: Abandoned,
    lookup: Lookup,
) -> Option<Problem> {
    hold.limit(lookup)?;
    let (when, action) = match how {
        Abandoned::AtExit => ("when the process exited", None),
        Abandoned::UnderWay => ("when the process exited with its holder still running", None),
        Abandoned::HoldsUpClose => ("and the pool's `close()` waits for it", None),
        Abandoned::AtClose => ("when the pool gave up waiting to close", None),
        Abandoned::Reclaimed => ("so the pool took its slot back", Some("reclaimed".to_owned())),
    };
    let message = format!("a connection was still held after {}, {when}", duration(hold.age));
    let advice = match how {
        Abandoned::HoldsUpClose => {
            "drop this guard, or stop the task that has it, before closing the pool".to_owned()
        }
        _ => format!(
            "look for where the guard is stored, forgotten or owned by a task that never ends; {IF_MEANT_TO_LAST}"
        ),
    };
    let mut problem = Problem::new(Kind::NeverReturned, hold.origin(), message, advice)
        .with_hold(hold)
        .with_doing(pool, hold, lookup);
    problem.evidence.action = action;
    let is_ordinary = how == Abandoned::UnderWay
        && hold.age < SURELY_NOT_UNDER_WAY
        && !hold.is_overdue(lookup)
        && problem.evidence.unparked != Some(Unparked::TaskEnded);
    Some(if is_ordinary { problem.only_suspected() } else { problem })
}

pub(super) fn dirty_return(hold: &HoldView, reason: DirtyReason, action: &str) -> Problem {
    let (what, advice) = match reason {
        DirtyReason::OpenTransaction => (
            "a connection came back inside a transaction",
            "commit or roll back on every path, early returns and cancellation too; a transaction \
             guard or helper does that for you",
        ),
        DirtyReason::ChangedSession => (
            "a connection came back with its session changed",
            "put the setting back before the return; on PostgreSQL, `SET LOCAL` in a transaction does that",
        ),
        DirtyReason::SessionLock => (
            "a lock that lasts for its session was taken straight on the pool",
            "the unlock will go to another connection: take and release the lock on one connection that you \
             keep, or use a transaction's lock, such as `pg_advisory_xact_lock`",
        ),
        DirtyReason::CancelledLock => (
            "a wait for a lock that lasts for its session was cancelled, and the server will still grant it",
            "nobody will release it: give the wait a `lock_timeout` on the server instead, poll with \
             `pg_try_advisory_lock`, or close the connection when the wait is cancelled",
        ),
        DirtyReason::CancelledBegin => (
            "a `BEGIN` was cancelled on its way, and its connection came back inside the transaction",
            "begin in a task of its own, which a timeout or a dropped request cannot cancel; on \
             PostgreSQL, sqlx 0.9 rolls such a transaction back",
        ),
        DirtyReason::Panicked => (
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
