//! The C library's exit hooks.

/// Has `hook` called when the process exits, before those that were added earlier.
#[allow(unsafe_code)]
pub fn at_exit(hook: extern "C" fn()) {
    #[cfg(any(unix, windows))]
    // SAFETY: `hook` takes no arguments, and cannot unwind.
    unsafe {
        libc::atexit(hook);
    }
    let _ = hook;
}
