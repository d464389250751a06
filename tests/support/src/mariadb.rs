//! A throwaway MariaDB.

use tempfile::TempDir;

use crate::{
    server::{Server, output_of, program, unprivileged},
    system::data_folder,
};

/// A MariaDB server with a database `test`, which `root` opens without a password.
#[derive(Debug)]
pub struct MariaDb {
    _server: Server,
    port: u16,
    _folder: TempDir,
}

impl MariaDb {
    /// Creates a data folder and starts the server on it.
    pub fn start() -> Self {
        let folder = data_folder();
        let path = folder.path();
        // An unpacked MariaDB does not find its own files.
        let server = program("mariadbd").canonicalize().expect("resolve the server's path");
        let base = server.ancestors().nth(2).expect("the server is in a bin folder");
        let options = [
            "--no-defaults".to_owned(),
            format!("--basedir={}", base.display()),
            format!("--datadir={}/data", path.display()),
            format!("--tmpdir={}", path.display()),
            "--innodb-log-file-size=4M".to_owned(),
        ];
        let mut install = unprivileged("mariadb-install-db", path);
        output_of(install.args(&options).arg("--auth-root-authentication-method=normal"));
        let (server, port) =
            Server::on_free_port(&path.join("log"), "ready for connections", |port| {
                let mut command = unprivileged("mariadbd", path);
                command
                    .args(&options)
                    .arg("--bind-address=127.0.0.1")
                    .arg(format!("--port={port}"));
                command.arg(format!("--socket={}/socket", path.display()));
                command
            });
        Self { _server: server, port, _folder: folder }
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The URL of the database `test`.
    pub fn url(&self) -> String {
        format!("mysql://root@127.0.0.1:{}/test", self.port)
    }
}
