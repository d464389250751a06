//! Calling the application's code where it did not ask to be called, so that a panic there is ours alone.

use std::{
    cell::Cell,
    panic::{self, AssertUnwindSafe},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
};

static ABORTS: AtomicBool = AtomicBool::new(cfg!(panic = "abort"));

thread_local!(static IS_CONTAINED: Cell<bool> = const { Cell::new(false) });

/// For a woven program, which is compiled apart from this crate.
pub(crate) fn note_that_they_abort() {
    ABORTS.store(true, Relaxed);
}

/// Whether a panic ends the process, so that nothing can contain it.
pub fn abort() -> bool {
    ABORTS.load(Relaxed)
}

/// `None` if `work` panics. The application's panic hook, which may end the process, is not told.
pub(crate) fn contained<T>(work: impl FnOnce() -> T) -> Option<T> {
    static HAS_HOOK: AtomicBool = AtomicBool::new(false);
    if !abort() && !thread::panicking() && !HAS_HOOK.swap(true, Relaxed) {
        let theirs = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_CONTAINED.get() {
                theirs(info);
            }
        }));
    }
    let outer = IS_CONTAINED.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CONTAINED.set(outer);
    result.ok()
}
