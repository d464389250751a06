//! What a task carries, and its polls.

use std::{
    cell::Cell,
    fmt,
    task::{Context, Waker},
};

use super::{
    birth::{Birth, Spawn},
    running::{Form, Local, Running, ancestry},
};
use crate::stack::{Link, Origin};

thread_local!(static NEXT_ID: Cell<u64> = const { Cell::new(0) });

/// This thread is about to poll the task with this id.
#[inline]
pub fn polling(id: u64) {
    NEXT_ID.set(id);
}

/// Lives in a task, or on the stack of a `block_on`. Dropping it says that the task has ended.
///
/// Tokio rounds a task up to 128 bytes, so each byte here can cost that many.
pub struct TaskCell(Form);

impl TaskCell {
    /// For the task that this thread is spawning.
    #[inline(always)]
    pub fn of_new_task() -> Self {
        #[cold]
        fn whole() -> Form {
            Form::whole(Birth::take(ancestry()))
        }
        Self(Spawn::take(ancestry()).map_or_else(whole, Form::Short))
    }

    /// For a `block_on`. It `drives_tasks` if its runtime has no other threads.
    pub fn of_block_on(drives_tasks: bool) -> Self {
        Self(Form::whole(Birth::of_block_on(drives_tasks, ancestry())))
    }

    /// Where its task stems from.
    pub(crate) fn link(&self) -> Option<Link<Origin>> {
        self.0.birth().link()
    }

    pub(crate) fn set_local(&mut self, local: Local) {
        self.0.set_local(local);
    }

    /// Polls the task's future through `poll`.
    #[inline(always)]
    pub fn poll<T>(&mut self, waker: &Waker, poll: impl FnOnce(Context<'_>) -> T) -> T {
        Running::around(&mut self.0, NEXT_ID.get(), waker, |waker| poll(Context::from_waker(waker)))
    }
}

impl fmt::Debug for TaskCell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

#[cfg(all(test, target_pointer_width = "64"))]
mod tests {
    use super::*;

    #[test]
    fn a_task_grows_by_two_words() {
        assert_eq!(size_of::<TaskCell>(), 16);
    }
}
