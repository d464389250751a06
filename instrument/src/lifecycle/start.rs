//! The start, with the first pool of a process or the first checkout of a forked child.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{
    exit,
    threads::{Birth, THREADS, Threads},
};
use crate::{
    host::heartbeat,
    ledger::shared::Shut,
    process::{self, fork},
    report,
    watchdog::registry,
};

#[inline]
pub(crate) fn ensure_started() {
    THREADS.get_or_init(start);
}

#[cold]
fn start() -> Threads {
    // A child inherits this, and the hooks.
    static HAS_HOOKS: AtomicBool = AtomicBool::new(false);
    let birth = if HAS_HOOKS.swap(true, Relaxed) { Birth::Forked } else { Birth::First };
    match birth {
        Birth::First => {
            process::library::keep_loaded();
            fork::also(shut_ledgers);
            exit::install();
        }
        Birth::Forked => {
            heartbeat::expire_recent();
            registry::all().for_each(|pool| pool.forget_news());
        }
    }
    let _ = (process::program(), process::started_ms(), process::built_ms());
    report::announce_process();
    report::figures::keep_dropped_pools();
    Threads::start(birth)
}

fn shut_ledgers() -> Box<dyn FnOnce()> {
    let shut: Vec<_> = registry::all().filter_map(|pool| Shut::new(pool.ledger.clone())).collect();
    Box::new(|| drop(shut))
}
