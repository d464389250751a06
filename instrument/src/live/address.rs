//! Where an application listens.

use std::path::PathBuf;

/// A process that serves a live socket.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Application {
    /// Its process id.
    pub pid: u32,
    /// Its socket.
    pub socket: PathBuf,
}

/// A port alone means loopback.
pub(super) fn with_host(address: &str) -> String {
    match address.trim().trim_start_matches("tcp://").trim_end_matches('/') {
        port if port.trim_start_matches(':').parse::<u16>().is_ok() => {
            format!("127.0.0.1:{}", port.trim_start_matches(':'))
        }
        address => address.to_owned(),
    }
}
