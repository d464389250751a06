//! How many of the file descriptors that this process may have are in use.

#[derive(Debug, Clone, Copy)]
pub(crate) struct Descriptors {
    /// An estimate.
    pub(crate) used: usize,
    pub(crate) limit: usize,
}

impl Descriptors {
    /// Tries evenly spaced numbers, since listing them would take a descriptor, and there may be none.
    #[cfg(unix)]
    #[allow(unsafe_code)]
    pub(crate) fn count() -> Option<Self> {
        const TRIES: usize = 64;
        let mut limits = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the pointer is to a live struct.
        (unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limits) } == 0).then_some(())?;
        let limit = usize::try_from(limits.rlim_cur).ok().filter(|&it| it <= i32::MAX as usize)?;
        let numbers = (0..TRIES as u64).map(|step| step * limit as u64 / TRIES as u64);
        // SAFETY: it only reads a flag, of any number.
        let open = numbers.filter(|&it| unsafe { libc::fcntl(it as i32, libc::F_GETFD) } != -1);
        Some(Self { used: (open.count() as u64 * limit as u64 / TRIES as u64) as usize, limit })
    }

    #[cfg(not(unix))]
    pub(crate) fn count() -> Option<Self> {
        None
    }
}
