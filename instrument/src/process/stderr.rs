//! Standard error, past the standard library's lock, which the application may never let go of.

use std::{
    fs::File,
    io::{self, Write},
};

use crate::text::printable;

/// For trouble with poolscope's own set-up, which often comes before any subscriber.
pub fn warn(message: &str) {
    write(&format!("poolscope: warning: {}\n", printable(message)));
}

/// In one write, and without `eprintln!`'s panic on a closed stream.
pub(crate) fn write(text: &str) {
    let _ = match unlocked() {
        Ok(mut stderr) => stderr.write_all(text.as_bytes()),
        Err(_) => io::stderr().write_all(text.as_bytes()),
    };
}

fn unlocked() -> io::Result<File> {
    #[cfg(unix)]
    return std::os::fd::AsFd::as_fd(&io::stderr()).try_clone_to_owned().map(File::from);
    #[cfg(windows)]
    return std::os::windows::io::AsHandle::as_handle(&io::stderr())
        .try_clone_to_owned()
        .map(File::from);
    #[cfg(not(any(unix, windows)))]
    Err(io::ErrorKind::Unsupported.into())
}
