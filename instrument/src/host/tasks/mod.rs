//! A woven Tokio's tasks: where each was spawned, and, when it is asked, where it is suspended.
//!
//! Tokio polls each task through a [`TaskCell`]. Without weaving nothing here runs.

mod birth;
mod cell;
mod permit;
mod pollers;
mod probe;
mod running;
mod unawaited;
mod watch;

#[cfg(poolscope_woven)]
pub(super) use self::running::current_id;
pub(crate) use self::{
    birth::{Ancestry, note_first_pool},
    permit::Permit,
    pollers::{Stuck, stuck_polls},
    probe::real,
    running::{ancestry, current, link, with_local, with_watch},
    unawaited::unawaited_for,
    watch::{Branch, Question, TaskState, Watch},
};
pub use self::{
    birth::{spawning, spawning_blocking},
    cell::{TaskCell, polling},
    probe::{Awaiting, awaits_task},
    running::leaf_is_pending,
    unawaited::no_longer_awaited,
};
