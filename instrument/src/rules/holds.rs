//! `never-returned`, `dirty-return` and a `long-hold` that is over: what one holder did.

use super::{
    advice::{self, IF_MEANT_TO_LAST},
    problem::Problem,
    tuning::SURELY_NOT_UNDER_WAY,
};
use crate::{
    clock::millis,
    ledger::{
        dirty::DirtyReason,
        view::{Abandoned, HoldView, PoolView},
    },
    model::{Kind, Unparked},
    stack::Lookup,
    text::duration,
};

/// A hold that has come back. `None` if it was long on purpose.
pub(crate) fn finished_hold(hold: &HoldView, lookup: Lookup) -> Option<Problem> {
    let (age, threshold) = (duration(hold.age), duration(hold.limit(lookup)?));
    let message = format!("a connection was held for {age}, past the threshold of {threshold}");
    let advice =
        format!("{}; {IF_MEANT_TO_LAST}", advice::for_its_own_code(hold, &Default::default()));
    let mut problem = Problem::new(Kind::LongHold, hold.origin(), message, advice).with_hold(hold);
    problem.evidence.threshold_ms = hold.threshold.map(millis);
    Some(Problem { is_over: true, ..problem })
}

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
