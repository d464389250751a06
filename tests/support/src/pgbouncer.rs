//! A throwaway PgBouncer.

use tempfile::TempDir;

use crate::{
    Postgres,
    server::{Server, unprivileged},
    system::{data_folder, write_private},
};

/// A PgBouncer in front of a [`Postgres`], with the same login.
#[derive(Debug)]
pub struct PgBouncer {
    _server: Server,
    port: u16,
    folder: TempDir,
}

impl PgBouncer {
    /// Starts one in this `pool_mode`, which uses at most `sessions` of the server's, in turn.
    pub fn start(postgres: &Postgres, mode: &str, sessions: usize) -> Self {
        let folder = data_folder();
        let file = |name| folder.path().join(name);
        write_private(&file("users"), &format!("\"postgres\" \"{}\"\n", Postgres::PASSWORD));
        let (server, port) = Server::on_free_port(&file("log"), "process up", |port| {
            let settings = format!(
                "[databases]\n\
                 postgres = host=127.0.0.1 port={}\n\
                 [pgbouncer]\n\
                 listen_addr = 127.0.0.1\n\
                 listen_port = {port}\n\
                 unix_socket_dir =\n\
                 auth_type = md5\n\
                 auth_file = users\n\
                 pool_mode = {mode}\n\
                 default_pool_size = {sessions}\n\
                 ignore_startup_parameters = extra_float_digits\n\
                 server_round_robin = 1\n",
                postgres.port()
            );
            write_private(&file("settings"), &settings);
            let mut command = unprivileged("pgbouncer", folder.path());
            command.arg("settings");
            command
        });
        Self { _server: server, port, folder }
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// What it has logged.
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).expect("read the pooler's log")
    }

    /// The URL of the database `postgres` through it.
    pub fn url(&self) -> String {
        Postgres::url_at(self.port)
    }
}
