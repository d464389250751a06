//! A platform without Unix sockets.

use std::path::PathBuf;

use super::address::Application;

/// Where the sockets would be; this platform has only the TCP listener.
pub fn folder() -> PathBuf {
    std::env::temp_dir().join("poolscope")
}

/// Nothing: this platform has only the TCP listener.
pub fn discover() -> Vec<Application> {
    Vec::new()
}

pub(crate) fn remove_socket() {}
