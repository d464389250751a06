//! A woven Tokio's tasks: where each was spawned, and, when it is asked, where it is suspended.
//!
//! Tokio keeps a [`TaskCell`] in each task, and polls through it. Without weaving nothing here runs.

mod birth;
mod pollers;
mod probe;
mod running;
mod watch;

use std::{
    cell::OnceCell,
    panic::{RefUnwindSafe, UnwindSafe},
    ptr,
    sync::Arc,
    task::{Context, Waker},
};

use self::{
    birth::Birth,
    pollers::Turn,
    running::{RUNNING, Running, with_running},
};
pub(crate) use self::{
    birth::{Ancestry, note_first_pool},
    pollers::{Stuck, stuck_polls},
    probe::real,
    watch::{Branch, Question, TaskState, Watch},
};
pub use self::{
    birth::{spawning, spawning_blocking},
    probe::{Awaiting, awaits_task, leaf_is_pending},
};
use crate::stack::{Link, Origin};

/// Lives in a task, or on the stack of a `block_on`.
pub struct TaskCell {
    birth: Birth,
    /// Made with its first checkout.
    watch: OnceCell<Arc<Watch>>,
}

#[allow(unsafe_code)]
// SAFETY: Tokio lets only the thread that polls or drops a task's future use this.
unsafe impl Sync for TaskCell {}
impl UnwindSafe for TaskCell {}
impl RefUnwindSafe for TaskCell {}

/// Ends a poll, also by a panic.
struct Leave<'a> {
    cell: &'a TaskCell,
    outer: *const Running<'static>,
    _turn: Turn,
}

impl Drop for Leave<'_> {
    #[inline]
    fn drop(&mut self) {
        RUNNING.set(self.outer);
        if let Some(watch) = self.cell.watch.get() {
            watch.leave();
        }
    }
}

impl TaskCell {
    /// For the task that this thread is spawning.
    #[inline]
    pub fn of_new_task() -> Self {
        Self { birth: Birth::take(ancestry()), watch: OnceCell::new() }
    }

    /// For a `block_on`. It `drives_tasks` if its runtime has no other threads.
    #[inline]
    pub fn of_block_on(drives_tasks: bool) -> Self {
        Self { birth: Birth::of_block_on(drives_tasks, ancestry()), watch: OnceCell::new() }
    }

    /// Polls the task's future through `poll`. `id` is the task's, or zero for a `block_on`.
    #[inline(always)]
    pub fn poll<T>(&self, id: u64, waker: &Waker, poll: impl FnOnce(Context<'_>) -> T) -> T {
        let running =
            Running { birth: &self.birth, watch: &self.watch, id: self.birth.id_or(id), waker };
        let _turn = Turn::begin(&self.birth, running.id);
        let _leave =
            Leave { cell: self, outer: RUNNING.replace(ptr::from_ref(&running).cast()), _turn };
        // One call of `poll`, so that a stack is the same whether or not its task was asked.
        let probe = self.watch.get().and_then(|watch| probe::Probe::if_asked(watch, waker));
        poll(Context::from_waker(probe.as_ref().map_or(waker, |probe| probe.waker())))
    }

    /// The task's future is gone. Its waker, which would keep the task's memory, is let go of.
    #[inline]
    pub fn end(&self) {
        if let Some(watch) = self.watch.get() {
            watch.end();
        }
    }
}

impl Drop for TaskCell {
    #[inline]
    fn drop(&mut self) {
        self.end();
    }
}

impl std::fmt::Debug for TaskCell {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}

/// The current task's id, whichever version of Tokio it is. `Some(None)` in a `block_on`.
#[inline]
#[cfg(poolscope_woven)]
pub(super) fn current_id() -> Option<Option<std::num::NonZeroU64>> {
    with_running(|task| std::num::NonZeroU64::new(task.id).filter(|_| !task.birth.is_block_on()))
}

/// Where the current task stems from.
#[inline]
pub(crate) fn link() -> Option<Link<Origin>> {
    with_running(|task| task.birth.link())?
}

#[inline]
pub(crate) fn ancestry() -> Ancestry {
    with_running(|task| task.birth.ancestry(task.id)).unwrap_or_default()
}

/// Gives `visit` the means to ask the current task, and that task's own waker.
#[inline]
pub(crate) fn with_watch<T>(visit: impl FnOnce(&Arc<Watch>, &Waker) -> T) -> Option<T> {
    with_running(|task| {
        let new = || Arc::new(Watch::new(task.id, task.birth.kind(), task.waker));
        visit(task.watch.get_or_init(new), task.waker)
    })
}
