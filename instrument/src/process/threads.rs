//! Threads that take none of the application's signals.
//!
//! The kernel gives a signal to any thread that does not block it. One of ours would take what the
//! application has blocked for `sigwait`, or the interruption that it expects in a system call.

use std::{
    io,
    thread::{Builder, JoinHandle},
};

use super::stderr;

/// Starts a thread that has signals blocked from its first instruction.
pub fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    with_signals_blocked(|| Builder::new().name(name.to_owned()).spawn(work))
}

/// Says whether the thread was started.
pub(crate) fn spawn_or_warn(name: &str, work: impl FnOnce() + Send + 'static) -> bool {
    let warn = |error| stderr::warn(&format!("cannot start the thread {name}: {error}"));
    spawn(name, work).map_err(warn).is_ok()
}

/// Runs `work` with signals blocked, so that the threads that it starts inherit that.
pub fn with_signals_blocked<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(unix)]
    let _restored = mask::Previous::block();
    work()
}

/// Blocks signals on this thread for good, where another library has started it for us.
pub fn block_signals() {
    #[cfg(unix)]
    std::mem::forget(mask::Previous::block());
}

#[cfg(unix)]
#[allow(unsafe_code)]
mod mask {
    use std::{mem, ptr};

    use libc::{SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};

    /// These belong to the thread that faults. Blocked, they would bypass the crash handler.
    const FAULTS: [libc::c_int; 6] = [SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS];

    /// The mask that is put back on drop.
    pub(super) struct Previous(libc::sigset_t);

    impl Previous {
        pub(super) fn block() -> Self {
            // SAFETY: a signal set is plain data, and each pointer is to a live one.
            unsafe {
                let (mut all, mut previous) = mem::zeroed();
                libc::sigfillset(&mut all);
                for fault in FAULTS {
                    libc::sigdelset(&mut all, fault);
                }
                libc::pthread_sigmask(libc::SIG_BLOCK, &all, &mut previous);
                Self(previous)
            }
        }
    }

    impl Drop for Previous {
        fn drop(&mut self) {
            // SAFETY: the set is one that the system filled.
            unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, ptr::null_mut()) };
        }
    }
}
