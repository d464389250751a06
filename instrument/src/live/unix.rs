//! The Unix socket, which only its own user can open.

use std::{
    env,
    fs::{self, DirBuilder, Permissions},
    io,
    os::{
        fd::OwnedFd,
        unix::{
            fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt},
            net::{UnixListener, UnixStream},
        },
    },
    path::{Path, PathBuf},
    process,
    sync::OnceLock,
    time::Duration,
};

use socket2::{Domain, SockAddr, Socket, Type};

use super::{
    Application,
    server::{self, Stream},
};
use crate::{environment, report, watchdog};

/// A socket this old that refuses is dead, and not about to listen.
const STALE_AFTER: Duration = Duration::from_secs(60);

static SOCKET: OnceLock<PathBuf> = OnceLock::new();

/// Where the sockets are: `POOLSCOPE_DIR`, else one folder for each user.
pub fn folder() -> PathBuf {
    environment::path(env::var_os("POOLSCOPE_DIR")).unwrap_or_else(default_folder)
}

/// Not under `TMPDIR` or `XDG_RUNTIME_DIR`, on which a service and a shell often disagree.
fn default_folder() -> PathBuf {
    format!("/tmp/poolscope-{}", system::user()).into()
}

/// The applications that answer, by process id. Long-dead sockets are removed.
pub fn discover() -> Vec<Application> {
    let application = |entry: fs::DirEntry| {
        let (socket, metadata) = (entry.path(), entry.metadata().ok()?);
        let name = entry.file_name().into_string().ok()?;
        let pid = name.strip_suffix(".sock")?.split('-').next()?.parse().ok()?;
        let error = connect(&socket).err().filter(|error| !is_backed_up(error));
        let is_old =
            || metadata.modified().is_ok_and(|at| at.elapsed().is_ok_and(|age| age > STALE_AFTER));
        let is_refused =
            error.as_ref().is_some_and(|e| e.kind() == io::ErrorKind::ConnectionRefused);
        if is_refused && metadata.file_type().is_socket() && is_old() {
            let _ = fs::remove_file(&socket);
        }
        error.is_none().then_some(Application { pid, socket })
    };
    let entries = fs::read_dir(folder()).into_iter().flatten().flatten();
    let mut applications: Vec<_> = entries.filter_map(application).collect();
    applications.sort();
    applications
}

/// Connects to one of this user's applications. Root may look at anyone's.
pub(super) fn connect(socket: &Path) -> io::Result<UnixStream> {
    let stream = by_short_path(socket, connect_at_once)?;
    match system::peer_user(&stream) {
        Some(user) if [user, 0].contains(&system::user()) || user == 0 => Ok(stream),
        _ => Err(io::Error::new(io::ErrorKind::PermissionDenied, "it belongs to another user")),
    }
}

/// A process that is stopped, as in a debugger, accepts nothing. Once its backlog is full, a plain
/// connect would block until it runs again.
fn connect_at_once(socket: &Path) -> io::Result<UnixStream> {
    let stream = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    stream.set_nonblocking(true)?;
    stream.connect(&SockAddr::unix(socket)?).map_err(|error| match error.kind() {
        kind @ io::ErrorKind::WouldBlock => io::Error::new(kind, "the process seems to be stopped"),
        _ => error,
    })?;
    stream.set_nonblocking(false)?;
    Ok(OwnedFd::from(stream).into())
}

fn is_backed_up(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
}

pub(super) fn listen() {
    let folder = folder();
    match bind(&folder) {
        Ok(listener) => drop(watchdog::spawn("poolscope-live", move || {
            let is_welcome = |stream: &io::Result<UnixStream>| match stream {
                Ok(stream) => system::peer_user(stream)
                    .is_some_and(|user| [system::user(), 0].contains(&user)),
                Err(_) => true,
            };
            server::accept(listener.incoming().filter(is_welcome), None);
        })),
        Err(error) => report::warn_on_stderr(&format!(
            "POOLSCOPE_DIR: cannot open the live socket in {folder:?}: {error}; the dashboard \
             will not find this process"
        )),
    }
}

fn bind(folder: &Path) -> io::Result<UnixListener> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let metadata = fs::symlink_metadata(folder)?;
    let is_private =
        metadata.is_dir() && metadata.uid() == system::user() && metadata.mode() & 0o022 == 0;
    if folder == default_folder() && !is_private {
        return Err(io::Error::other("another user can change that folder"));
    }
    let pid = process::id();
    let mut socket = folder.join(format!("{pid}.sock"));
    // Containers that share the folder can have equal process ids.
    for number in 2.. {
        if by_short_path(&socket, connect_at_once).is_err_and(|error| !is_backed_up(&error)) {
            break;
        }
        socket = folder.join(format!("{pid}-{number}.sock"));
    }
    let _ = fs::remove_file(&socket);
    let listener = by_short_path(&socket, |path| UnixListener::bind(path))?;
    fs::set_permissions(&socket, Permissions::from_mode(0o600))?;
    let _ = SOCKET.set(socket);
    Ok(listener)
}

pub(crate) fn remove_socket() {
    if let Some(socket) = SOCKET.get() {
        let _ = fs::remove_file(socket);
    }
}

/// A socket's address holds about 100 bytes. Linux can reach a deeper one through its open folder.
fn by_short_path<T>(socket: &Path, open: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    use std::os::fd::AsRawFd;
    match (socket.parent(), socket.file_name()) {
        (Some(folder), Some(name))
            if cfg!(target_os = "linux") && socket.as_os_str().len() > 100 =>
        {
            let folder = fs::File::open(folder)?;
            open(&Path::new(&format!("/proc/self/fd/{}", folder.as_raw_fd())).join(name))
        }
        _ => open(socket),
    }
}

impl Stream for UnixStream {
    fn set_timeouts(&self, read: Duration, write: Duration) -> io::Result<()> {
        self.set_read_timeout(Some(read)).and(self.set_write_timeout(Some(write)))
    }
}

#[allow(unsafe_code)]
mod system {
    use std::os::{fd::AsRawFd, unix::net::UnixStream};

    pub(super) fn user() -> u32 {
        // SAFETY: `geteuid` has no preconditions.
        unsafe { libc::geteuid() }
    }

    #[cfg(any(target_os = "linux", target_os = "android"))]
    pub(super) fn peer_user(stream: &UnixStream) -> Option<u32> {
        let mut peer = libc::ucred { pid: 0, uid: 0, gid: 0 };
        let mut size = size_of::<libc::ucred>() as libc::socklen_t;
        let (socket, peer_place) = (stream.as_raw_fd(), (&raw mut peer).cast());
        // SAFETY: the descriptor is open, and `size` is the size of `peer`.
        let status = unsafe {
            libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_PEERCRED, peer_place, &mut size)
        };
        (status == 0).then_some(peer.uid)
    }

    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    pub(super) fn peer_user(stream: &UnixStream) -> Option<u32> {
        let (mut user, mut group) = (0, 0);
        // SAFETY: the descriptor is open, and both pointers are valid.
        let status = unsafe { libc::getpeereid(stream.as_raw_fd(), &mut user, &mut group) };
        (status == 0).then_some(user)
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_process_that_accepts_nothing_holds_up_no_viewer() {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("1.sock");
        let stopped = Socket::new(Domain::UNIX, Type::STREAM, None).unwrap();
        stopped.bind(&SockAddr::unix(&socket).unwrap()).unwrap();
        stopped.listen(1).unwrap();
        let error = (0..10).find_map(|_| connect(&socket).err()).unwrap();
        assert!(is_backed_up(&error) && error.to_string().contains("stopped"), "{error}");
    }
}
