//! A child process that ends with its test.

use std::{
    env, fs,
    net::{Ipv4Addr, TcpListener},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use tempfile::TempDir;

use crate::wait_until;

/// The user `nobody`, whom database servers run as when the tests run as root.
const NOBODY: u32 = 65534;

/// A loopback port that was free a moment ago.
pub fn free_port() -> u16 {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("bind a loopback port");
    listener.local_addr().expect("read the port").port()
}

/// The path of an installed program. Panics if there is none.
pub fn program(name: &str) -> PathBuf {
    let postgres = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain([PathBuf::from("/usr/sbin")])
        .chain(postgres.map(|version| version.path().join("bin")))
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())
        .unwrap_or_else(|| panic!("`{name}` is not installed; `tests/run` installs it"))
}

#[allow(unsafe_code)]
fn is_root() -> bool {
    // SAFETY: `geteuid` has no preconditions.
    unsafe { libc::geteuid() == 0 }
}

/// A temporary folder that [`unprivileged`] commands can write to.
pub(crate) fn data_folder() -> TempDir {
    // Not TMPDIR, which `nobody` may be unable to enter.
    let folder = tempfile::tempdir_in("/tmp").expect("create a data folder");
    if is_root() {
        std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY)).expect("hand over a folder");
    }
    folder
}

/// A command for `name` that runs in `folder`, and not as root.
pub(crate) fn unprivileged(name: &str, folder: &Path) -> Command {
    let mut command = Command::new(program(name));
    command.current_dir(folder);
    if is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

/// Runs `command` to its end and gives its output. Panics if it fails.
pub(crate) fn output_of(command: &mut Command) -> String {
    let output = command.output().expect("start a server's tool");
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success(), "{command:?} failed: {stdout}{stderr}");
    stdout.trim().to_owned()
}

/// A running server, stopped on drop.
#[derive(Debug)]
pub struct Server {
    child: Child,
    stop_signal: i32,
}

impl Server {
    /// Runs the command that `command` makes for a free port, until its log shows `ready`.
    ///
    /// Another test can take the port first, so a server that exits is tried on a new one.
    pub fn on_free_port(log: &Path, ready: &str, command: impl Fn(u16) -> Command) -> (Self, u16) {
        let attempt = |_| {
            let port = free_port();
            Some((Self::start(command(port), log, ready)?, port))
        };
        (0..5).find_map(attempt).unwrap_or_else(|| {
            panic!("the server did not start:\n{}", fs::read_to_string(log).unwrap_or_default())
        })
    }

    /// Runs `command` until its log shows `ready`. `None` if it exits first.
    pub fn start(mut command: Command, log: &Path, ready: &str) -> Option<Self> {
        let file = fs::File::create(log).expect("create the server's log");
        command.stdin(Stdio::null());
        command.stdout(file.try_clone().expect("share the log")).stderr(file);
        let child = command.spawn().expect("start the server");
        let mut server = Self { child, stop_signal: libc::SIGKILL };
        let mut exited = false;
        wait_until("the server to start", || {
            exited = !matches!(server.child.try_wait(), Ok(None));
            exited || fs::read_to_string(log).is_ok_and(|text| text.contains(ready))
        });
        (!exited).then_some(server)
    }

    /// Chooses the signal that stops it, for a server that has children to end.
    pub(crate) fn stopped_by(mut self, signal: i32) -> Self {
        self.stop_signal = signal;
        self
    }
}

impl Drop for Server {
    #[allow(unsafe_code)]
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            // SAFETY: the child has not been reaped, so its id is still its own.
            unsafe { libc::kill(self.child.id() as libc::pid_t, self.stop_signal) };
            let _ = self.child.wait();
        }
    }
}
