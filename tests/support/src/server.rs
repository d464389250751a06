//! A child process that ends with its test.

use std::{
    env, fs, io,
    net::{Ipv4Addr, SocketAddr},
    ops::Range,
    path::{Path, PathBuf},
    process::{self, Child, Command, Stdio},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use socket2::{Domain, Socket, Type};

use crate::{system, wait_until};

/// Below those that the system gives to outgoing connections.
const PORTS: Range<u32> = 10_000..32_000;

/// A loopback port that was free a moment ago, and that no other test of this process gets, even
/// while its server is stopped.
pub fn free_port() -> u16 {
    static GIVEN: AtomicU32 = AtomicU32::new(0);
    let first = process::id().wrapping_mul(997);
    let next = |_| first.wrapping_add(GIVEN.fetch_add(1, Relaxed)) % (PORTS.end - PORTS.start);
    let mut ports = PORTS.map(next).map(|offset| (PORTS.start + offset) as u16);
    ports.find(|&port| try_to_bind(port).is_ok()).expect("a free port")
}

/// It does not listen: a process that another thread is starting would keep that socket for a moment.
fn try_to_bind(port: u16) -> io::Result<()> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into())
}

/// The path of an installed program. Panics if there is none.
pub fn program(name: &str) -> PathBuf {
    let postgres = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain([PathBuf::from("/usr/sbin")])
        .chain(postgres.map(|version| version.path().join("bin")))
        .map(|folder| folder.join(format!("{name}{}", env::consts::EXE_SUFFIX)))
        .find(|path| path.is_file())
        .unwrap_or_else(|| panic!("`{name}` is not installed; `scripts/test` fetches it"))
}

/// A command for `name` that runs in `folder`, and not as root.
pub(crate) fn unprivileged(name: &str, folder: &Path) -> Command {
    let mut command = Command::new(program(name));
    command.current_dir(folder);
    system::leave_root(&mut command);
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
    has_children: bool,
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
        let mut server = Self { child, has_children: false };
        let mut exited = false;
        wait_until("the server to start", || {
            exited = !matches!(server.child.try_wait(), Ok(None));
            exited || fs::read_to_string(log).is_ok_and(|text| text.contains(ready))
        });
        (!exited).then_some(server)
    }

    /// For a server that must be asked to stop, so that it ends its own processes.
    pub(crate) fn with_children(mut self) -> Self {
        self.has_children = true;
        self
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.has_children {
            system::interrupt(&mut self.child);
        } else {
            let _ = self.child.kill();
        }
        let _ = self.child.wait();
    }
}
