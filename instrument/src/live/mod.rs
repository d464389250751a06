//! The live socket: snapshots for a viewer, with no code in the application.
//!
//! A viewer sends one line: empty on the Unix socket, the token on TCP. It then gets a
//! snapshot as a line of JSON twice a second, or one line `{"error":"..."}`.

mod client;
mod increments;
mod server;
#[cfg(unix)]
mod unix;

use std::path::PathBuf;

pub use client::{Client, LiveError};
pub use increments::Follower;
#[cfg(unix)]
pub(crate) use unix::remove_socket;
#[cfg(unix)]
pub use unix::{discover, folder};

/// A process that serves a live socket.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Application {
    /// Its process id.
    pub pid: u32,
    /// Its socket.
    pub socket: PathBuf,
}

pub(crate) fn serve() {
    #[cfg(unix)]
    unix::listen();
    if let Some(listen) = &crate::environment::get().listen {
        server::listen_on_tcp(listen);
    }
}

/// Where the sockets would be; this platform has only the TCP listener.
#[cfg(not(unix))]
pub fn folder() -> PathBuf {
    std::env::temp_dir().join("poolscope")
}

/// Nothing: this platform has only the TCP listener.
#[cfg(not(unix))]
pub fn discover() -> Vec<Application> {
    Vec::new()
}

#[cfg(not(unix))]
pub(crate) fn remove_socket() {}

/// A port alone means loopback.
fn with_host(address: &str) -> String {
    match address.trim().trim_start_matches("tcp://").trim_end_matches('/') {
        port if port.trim_start_matches(':').parse::<u16>().is_ok() => {
            format!("127.0.0.1:{}", port.trim_start_matches(':'))
        }
        address => address.to_owned(),
    }
}
