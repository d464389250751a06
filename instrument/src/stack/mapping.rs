//! A program's file as bytes, without reading it.
#![allow(unsafe_code)]

use std::{fs::File, os::fd::AsRawFd, path::Path, ptr, slice};

/// The mapping is never undone. It takes no memory until it is read.
pub(super) fn map(path: &Path) -> Option<&'static [u8]> {
    let file = File::open(path).ok()?;
    let length = usize::try_from(file.metadata().ok()?.len()).ok()?;
    // SAFETY: a new, private, read-only mapping of a file that the loader relies on too.
    unsafe {
        let (access, kind) = (libc::PROT_READ, libc::MAP_PRIVATE);
        let start = libc::mmap(ptr::null_mut(), length, access, kind, file.as_raw_fd(), 0);
        (start != libc::MAP_FAILED).then(|| slice::from_raw_parts(start.cast::<u8>(), length))
    }
}
