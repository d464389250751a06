//! Whether the program's file is still at its path, by which the `backtrace` crate opens it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::process::{self, stderr};

/// Whether another build has taken the program's place. Its lines would be wrong for our addresses.
pub(super) fn is_replaced() -> bool {
    static IS_SO: AtomicBool = AtomicBool::new(false);
    if !IS_SO.load(Relaxed) && process::is_rebuilt() && !IS_SO.swap(true, Relaxed) {
        stderr::warn(
            "this program's file has been replaced since it started, so new findings have no stack: start it again",
        );
    }
    IS_SO.load(Relaxed)
}
