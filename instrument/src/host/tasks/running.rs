//! The poll that is under way on this thread.

use std::{
    cell::{Cell, OnceCell},
    ptr,
    sync::Arc,
    task::Waker,
};

use super::{birth::Birth, watch::Watch};

pub(super) struct Running<'a> {
    pub(super) id: u64,
    pub(super) birth: &'a Birth,
    pub(super) watch: &'a OnceCell<Arc<Watch>>,
    pub(super) waker: &'a Waker,
}

thread_local!(pub(super) static RUNNING: Cell<*const Running<'static>> = const { Cell::new(ptr::null()) });

#[inline]
#[allow(unsafe_code)]
pub(super) fn with_running<T>(visit: impl FnOnce(&Running<'_>) -> T) -> Option<T> {
    // SAFETY: it is null, or was set by a `TaskCell::poll` that is further up this thread's stack.
    unsafe { RUNNING.get().as_ref() }.map(visit)
}
