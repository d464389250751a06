//! A throwaway Redis.

use tempfile::TempDir;

use crate::{
    server::{Server, unprivileged},
    system::data_folder,
};

/// A Redis server that keeps nothing on disk.
#[derive(Debug)]
pub struct Redis {
    _server: Server,
    port: u16,
    _folder: TempDir,
}

impl Redis {
    /// Starts the server.
    pub fn start() -> Self {
        let folder = data_folder();
        let log = folder.path().join("log");
        let (server, port) = Server::on_free_port(&log, "Ready to accept connections", |port| {
            let mut command = unprivileged("redis-server", folder.path());
            command.args(["--bind", "127.0.0.1", "--save", "", "--port", &port.to_string()]);
            command
        });
        Self { _server: server, port, _folder: folder }
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Its URL.
    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }
}
