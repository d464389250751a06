//! The last round: what is still held, and what is not yet written.

use std::{
    panic, process,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
    thread,
    time::Duration,
};

use crate::{
    clock::Moment,
    ledger::{registry, view::Abandoned},
    live,
};

/// How long work in flight on other threads gets to return its connections.
const GRACE: Duration = Duration::from_millis(100);

/// A forked child inherits the hook, but none of the threads.
static PROCESS: AtomicU32 = AtomicU32::new(0);

pub(super) fn install() {
    PROCESS.store(process::id(), Relaxed);
    #[cfg(any(unix, windows))]
    #[allow(unsafe_code)]
    // SAFETY: `at_exit` takes no arguments and does not unwind.
    unsafe {
        libc::atexit(at_exit);
    }
    if cfg!(panic = "abort") && !thread::panicking() {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            previous(info);
            super::flush();
            live::remove_socket();
        }));
    }
}

extern "C" fn at_exit() {
    if PROCESS.load(Relaxed) != process::id() {
        return;
    }
    let _ = panic::catch_unwind(|| {
        let (pools, began) = (registry::pools(), Moment::now());
        let is_any_held = || pools.iter().any(|pool| pool.book.lock().has_hold_from(began));
        while is_any_held() && Moment::now().since(began) < GRACE {
            thread::sleep(GRACE / 20);
        }
        for pool in &pools {
            pool.book.lock().abandon(Abandoned::AtExit, began, Moment::now());
        }
        super::flush();
        live::remove_socket();
    });
}
