//! A throwaway PostgreSQL.

use std::{path::Path, process::Command};

use tempfile::TempDir;

use crate::{
    server::{Server, output_of, program, unprivileged},
    system::{data_folder, write_private},
    wait_for,
};

const READY: &str = "ready to accept";

/// A PostgreSQL server whose superuser `postgres` has the password [`Postgres::PASSWORD`].
#[derive(Debug)]
pub struct Postgres {
    server: Option<Server>,
    port: u16,
    folder: TempDir,
}

impl Postgres {
    /// The password, which no output of poolscope may contain.
    pub const PASSWORD: &'static str = "s3cret-hunter2";

    /// Creates a cluster and starts it.
    pub fn start() -> Self {
        let folder = data_folder();
        std::fs::write(folder.path().join("password"), Self::PASSWORD).expect("write a password");
        output_of(unprivileged("initdb", folder.path()).args([
            "--pgdata=data",
            "--username=postgres",
            "--pwfile=password",
            "--auth=md5",
            "--encoding=UTF8",
            "--no-locale",
            "--no-sync",
        ]));
        let log = folder.path().join("log");
        let (server, port) = Server::on_free_port(&log, READY, |port| command(folder.path(), port));
        Self { server: Some(server.with_children()), port, folder }
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The folder of its Unix socket.
    pub fn socket_folder(&self) -> &Path {
        self.folder.path()
    }

    /// What it has logged since it last started.
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).expect("read the server's log")
    }

    /// The URL of the database `postgres`.
    pub fn url(&self) -> String {
        Self::url_at(self.port)
    }

    /// The same URL with another port, such as a [`Proxy`](crate::Proxy)'s.
    pub fn url_at(port: u16) -> String {
        format!("postgres://postgres:{}@127.0.0.1:{port}/postgres", Self::PASSWORD)
    }

    /// Runs `sql` with `psql` and gives the rows, one a line, with `|` between columns.
    pub fn query(&self, sql: &str) -> String {
        let mut psql = Command::new(program("psql"));
        output_of(psql.args(["-XAtq", "-v", "ON_ERROR_STOP=1", "-c", sql, &self.url()]))
    }

    /// How many client sessions the server has, apart from the one that asks.
    pub fn sessions(&self) -> usize {
        let sql = "SELECT count(*) FROM pg_stat_activity \
                   WHERE backend_type = 'client backend' AND application_name <> 'psql'";
        self.query(sql).parse().expect("a count")
    }

    /// Writes a file of the data folder that only the server can read, for its next start.
    pub fn write(&self, name: &str, contents: &str) {
        write_private(&self.folder.path().join("data").join(name), contents);
    }

    /// Ends every session and stops the server.
    pub fn stop(&mut self) {
        self.server = None;
    }

    /// Stops the server if it runs, and starts it on the same port with the same data.
    pub fn restart(&mut self) {
        self.stop();
        let log = self.folder.path().join("log");
        let server = wait_for("PostgreSQL to get its port back", || {
            Server::start(command(self.folder.path(), self.port), &log, READY)
        });
        self.server = Some(server.with_children());
    }
}

fn command(folder: &Path, port: u16) -> Command {
    let mut command = unprivileged("postgres", folder);
    command.args(["-D", "data", "-h", "127.0.0.1", "-F", "-p", &port.to_string()]);
    command.arg("-k").arg(folder);
    command.args(["-c", "shared_buffers=16MB", "-c", "max_connections=200"]);
    command
}
