//! What happens around `fork`: our locks come to rest, and the child lets go of the parent's sockets.
//!
//! The child starts nothing here, as it may be about to `exec`.

use std::sync::{
    OnceLock,
    atomic::{AtomicU64, Ordering::Relaxed},
};

static GENERATION: AtomicU64 = AtomicU64::new(0);
static ALSO: OnceLock<Freeze> = OnceLock::new();

/// Takes the locks that are too hot to run in a section, and gives what lets them go.
pub(crate) type Freeze = fn() -> Box<dyn FnOnce()>;

/// How many forks lie between the first process and this one.
#[inline]
pub(crate) fn generation() -> u64 {
    GENERATION.load(Relaxed)
}

/// Follows forks from now on.
pub(crate) fn watch() {
    #[cfg(unix)]
    unix::install();
}

/// Has each fork call `freeze` too.
pub(crate) fn also(freeze: Freeze) {
    let _ = ALSO.set(freeze);
}

#[cfg(unix)]
pub(crate) use unix::ParentOnly;

/// A socket that a child does not inherit.
#[cfg(not(unix))]
pub(crate) struct ParentOnly<T>(pub(crate) T);

#[cfg(not(unix))]
impl<T> ParentOnly<T> {
    pub(crate) fn new(socket: T) -> Self {
        Self(socket)
    }

    pub(crate) fn get(&self) -> &T {
        &self.0
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
mod unix {
    use std::{
        cell::Cell,
        mem::ManuallyDrop,
        os::fd::{AsRawFd, RawFd},
        sync::atomic::{AtomicBool, Ordering::Relaxed},
    };

    use super::{ALSO, GENERATION};
    use crate::process::{
        mutex::Mutex,
        sections::{self, Section, Unfinished},
    };

    static SOCKETS: Mutex<Vec<RawFd>> = Mutex::new(Vec::new());

    struct Fork {
        unfinished: Unfinished,
        /// Not for a signal handler that forks, and has interrupted a holder of a mutex.
        may_lock: bool,
        thaw: Option<Box<dyn FnOnce()>>,
    }

    // With no destructor, so that it can be reached while a thread ends.
    thread_local!(static FORK: Cell<Option<ManuallyDrop<Fork>>> = const { Cell::new(None) });

    pub(super) fn install() {
        static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
        if !IS_INSTALLED.swap(true, Relaxed) {
            // SAFETY: the handlers take no arguments, and cannot unwind into the C library.
            unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
        }
    }

    extern "C" fn before() {
        let (unfinished, may_lock) = (sections::close_all(), Section::Locked.depth() == 0);
        let thaw = ALSO.get().filter(|_| may_lock).map(|freeze| freeze());
        FORK.set(Some(ManuallyDrop::new(Fork { unfinished, may_lock, thaw })));
    }

    extern "C" fn in_parent() {
        if let Some(fork) = FORK.take() {
            finish(ManuallyDrop::into_inner(fork));
        }
    }

    extern "C" fn in_child() {
        GENERATION.fetch_add(1, Relaxed);
        let Some(fork) = FORK.take() else { return };
        sections::forget_others(fork.unfinished);
        if fork.may_lock {
            for socket in SOCKETS.lock().drain(..) {
                // SAFETY: it is open, and its owner is a thread that this process does not have.
                unsafe { libc::close(socket) };
            }
        }
        finish(ManuallyDrop::into_inner(fork));
    }

    fn finish(fork: Fork) {
        fork.thaw.into_iter().for_each(|thaw| thaw());
        sections::reopen_all();
    }

    /// A socket that a child does not inherit. Its owner must be a thread that never forks.
    pub(crate) struct ParentOnly<T: AsRawFd>(pub(crate) T);

    impl<T: AsRawFd> ParentOnly<T> {
        pub(crate) fn new(socket: T) -> Self {
            SOCKETS.lock().push(socket.as_raw_fd());
            Self(socket)
        }

        /// A closure that named the field would capture that alone.
        pub(crate) fn get(&self) -> &T {
            &self.0
        }
    }

    impl<T: AsRawFd> Drop for ParentOnly<T> {
        fn drop(&mut self) {
            SOCKETS.lock().retain(|&socket| socket != self.0.as_raw_fd());
        }
    }
}
