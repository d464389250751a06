//! The last permit of a semaphore that this thread has taken, and for which task.

use std::cell::Cell;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Permit {
    pub(crate) semaphore: u32,
    /// All that its semaphore has.
    pub(crate) permits: u16,
}

thread_local!(static LAST: Cell<Option<(u64, Permit)>> = const { Cell::new(None) });

impl Permit {
    pub(crate) fn give_to(self, task: u64) {
        LAST.set(Some((task, self)));
    }

    /// Only if it is that task's.
    #[inline]
    pub(crate) fn take_from(task: impl FnOnce() -> u64) -> Option<Self> {
        LAST.take().filter(|(taker, _)| *taker == task()).map(|(_, permit)| permit)
    }

    #[inline]
    pub(crate) fn release(semaphore: u32) {
        if LAST.get().is_some_and(|(_, permit)| permit.semaphore == semaphore) {
            LAST.set(None);
        }
    }
}
