//! The plain way to take a stack, which works everywhere.

use super::{
    paths::Location,
    table::{self, Stack},
};
use crate::process::sections::Section;

/// The return addresses of the frames whose stack pointer is at least `floor`, innermost first.
pub(super) fn addresses_from(floor: usize) -> Vec<usize> {
    let mut addresses = Vec::with_capacity(64);
    trace(|frame| {
        let is_wanted = !addresses.is_empty() || frame.sp() as usize >= floor;
        if is_wanted && !frame.ip().is_null() {
            addresses.push(frame.ip() as usize);
        }
        true
    });
    addresses
}

#[cfg_attr(target_os = "linux", allow(dead_code))]
pub(super) fn capture(location: Location) -> Option<&'static Stack> {
    let _stay = Section::Locked.enter();
    table::intern(location, &addresses_from(0))
}

/// Skips the `backtrace` crate's lock, which a symbol look-up can hold for a second.
#[cfg(unix)]
#[allow(unsafe_code)]
fn trace(visit: impl FnMut(&backtrace::Frame) -> bool) {
    // SAFETY: on Unix this is `_Unwind_Backtrace`, which is thread-safe; the lock is for Windows.
    unsafe { backtrace::trace_unsynchronized(visit) }
}

#[cfg(not(unix))]
use backtrace::trace;
