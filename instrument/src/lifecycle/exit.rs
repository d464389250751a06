//! The last round: what is still held, and what is not yet written.

use std::{
    panic,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::Duration,
};

use super::{flushing::flush_for_good, threads::THREADS};
use crate::{
    clock::Moment, follow::Review, ledger::view::Abandoned, live, panics, process, report,
    watchdog::registry,
};

/// How long work in flight on other threads gets to return its connections.
const GRACE: Duration = Duration::from_millis(100);

pub(super) fn install() {
    process::at_exit(at_exit);
    if cfg!(panic = "abort") {
        flush_on_panic();
    }
}

/// For a program whose panics abort, and so never reach the exit hook.
pub fn flush_on_panic() {
    static HAS_HOOK: AtomicBool = AtomicBool::new(false);
    panics::note_that_they_abort();
    if !thread::panicking() && !HAS_HOOK.swap(true, Relaxed) {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            previous(info);
            THREADS.get().into_iter().for_each(flush_for_good);
            live::remove_socket();
        }));
    }
}

extern "C" fn at_exit() {
    // A forked child that never used a pool has nothing to say.
    let Some(threads) = THREADS.get() else { return };
    let _ = panic::catch_unwind(panic::AssertUnwindSafe(|| {
        let (pools, began) = (registry::pools(), Moment::now());
        let ours = threads.started..=began;
        let is_any_held = || pools.iter().any(|pool| pool.ledger.lock().has_hold_from(&ours));
        while is_any_held() && Moment::now().since(began) < GRACE {
            thread::sleep(GRACE / 20);
        }
        for pool in &pools {
            pool.ledger.lock().abandon(Abandoned::AtExit, &ours, Moment::now());
            pool.followed.iter().for_each(|pool| pool.review(Review::Exit));
        }
        flush_for_good(threads);
        report::figures::leave_figures();
        live::remove_socket();
    }));
}
