//! Advisory locks between processes.

use std::{fs::File, thread, time::Duration};

const ATTEMPTS: u32 = 200;
const PAUSE: Duration = Duration::from_millis(5);

/// An exclusive lock. It ends on drop, even if a forked child still has the file open.
pub(crate) struct FileLock<'a>(&'a File);

impl<'a> FileLock<'a> {
    /// `None` where there are no locks, or after a second, as the holder may be stopped.
    pub(crate) fn take(file: &'a File) -> Option<Self> {
        for _ in 0..ATTEMPTS {
            match set(file, Wanted::Locked) {
                Ok(()) => return Some(Self(file)),
                Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {
                    thread::sleep(PAUSE)
                }
                Err(_) => break,
            }
        }
        None
    }
}

impl Drop for FileLock<'_> {
    fn drop(&mut self) {
        let _ = set(self.0, Wanted::Unlocked);
    }
}

enum Wanted {
    Locked,
    Unlocked,
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn set(file: &File, wanted: Wanted) -> std::io::Result<()> {
    let operation = match wanted {
        Wanted::Locked => libc::LOCK_EX | libc::LOCK_NB,
        Wanted::Unlocked => libc::LOCK_UN,
    };
    // SAFETY: the descriptor is open.
    match unsafe { libc::flock(std::os::fd::AsRawFd::as_raw_fd(file), operation) } {
        0 => Ok(()),
        _ => Err(std::io::Error::last_os_error()),
    }
}

#[cfg(not(unix))]
fn set(_: &File, _: Wanted) -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}
