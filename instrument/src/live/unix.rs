//! The Unix socket, which only its own user can open.

use std::{
    env,
    fs::{self, DirBuilder, File, Metadata, Permissions},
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
    time::Duration,
};

use socket2::{Domain, SockAddr, Socket, Type};

use super::{address::Application, server::Listener};
use crate::{
    process::{FileLock, PerProcess, fork::ParentOnly, stderr},
    settings::environment,
};

/// A socket this old that refuses is dead, and not about to listen.
const STALE_AFTER: Duration = Duration::from_secs(60);

/// This process's socket, and the file that it was when it was made.
static SOCKET: PerProcess<(PathBuf, Metadata)> = PerProcess::new();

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
        let socket = entry.path();
        let pid = pid_of(&socket)?;
        let error = connect(&socket).err().filter(|error| !is_backed_up(error));
        if error.is_some() {
            remove_if_dead(&socket);
        }
        error.is_none().then_some(Application { pid, socket })
    };
    let entries = fs::read_dir(folder()).into_iter().flatten().flatten();
    let mut applications: Vec<_> = entries.filter_map(application).collect();
    applications.sort();
    applications
}

fn pid_of(socket: &Path) -> Option<u32> {
    socket.file_name()?.to_str()?.strip_suffix(".sock")?.split('-').next()?.parse().ok()
}

/// Decides under a lock on the folder, so that of two processes that find one dead socket, the
/// second does not remove what the first has put in its place.
fn remove_if_dead(socket: &Path) -> Option<()> {
    let folder = File::open(socket.parent()?).ok()?;
    let _lock = FileLock::take(&folder)?;
    let metadata = fs::symlink_metadata(socket).ok()?;
    let is_old = metadata.modified().ok()?.elapsed().ok()? > STALE_AFTER;
    let refuses = || {
        let error = by_short_path(socket, connect_at_once).err();
        error.is_some_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    };
    (metadata.file_type().is_socket() && is_old && refuses())
        .then(|| fs::remove_file(socket).ok())?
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
    // macOS refuses at a full backlog just as at a dead socket, so there the process must tell.
    let is_running =
        || pid_of(socket).is_some_and(|pid| pid != process::id() && system::exists(pid));
    let is_full = |error: &io::Error| match error.kind() {
        io::ErrorKind::ConnectionRefused => environment::get().is_portable && is_running(),
        kind => kind == io::ErrorKind::WouldBlock,
    };
    stream.connect(&SockAddr::unix(socket)?).map_err(|error| match is_full(&error) {
        true => io::Error::new(io::ErrorKind::WouldBlock, "the process seems to be stopped"),
        false => error,
    })?;
    stream.set_nonblocking(false)?;
    Ok(OwnedFd::from(stream).into())
}

fn is_backed_up(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
}

/// Warns if it cannot.
pub(crate) fn listen() -> Option<Listener> {
    let folder = folder();
    let warn = |error| {
        stderr::warn(&format!(
            "POOLSCOPE_DIR: cannot open the live socket in {folder:?}: {error}; the dashboard \
             will not find this process"
        ));
    };
    let listener = ParentOnly::new(bind(&folder).map_err(warn).ok()?);
    let accept = move || {
        let (stream, _) = listener.get().accept()?;
        let is_welcome =
            system::peer_user(&stream).is_some_and(|user| [system::user(), 0].contains(&user));
        Ok(is_welcome.then(|| Box::new(ParentOnly::new(stream)) as _))
    };
    Some(Listener::new(Box::new(accept), None))
}

fn bind(folder: &Path) -> io::Result<UnixListener> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let metadata = fs::symlink_metadata(folder)?;
    let is_private =
        metadata.is_dir() && metadata.uid() == system::user() && metadata.mode() & 0o022 == 0;
    if folder == default_folder() && !is_private {
        return Err(io::Error::other("another user can change that folder"));
    }
    let (listener, socket) = bind_free_name(folder, process::id())?;
    fs::set_permissions(&socket, Permissions::from_mode(0o600))?;
    let made = fs::symlink_metadata(&socket)?;
    SOCKET.get_or_init(|| (socket, made));
    Ok(listener)
}

/// Containers that share the folder can have equal process ids, so a name may be taken.
fn bind_free_name(folder: &Path, pid: u32) -> io::Result<(UnixListener, PathBuf)> {
    let mut socket = folder.join(format!("{pid}.sock"));
    let mut number = 1;
    loop {
        match by_short_path(&socket, |path| UnixListener::bind(path)) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                if remove_if_dead(&socket).is_none() {
                    number += 1;
                    socket = folder.join(format!("{pid}-{number}.sock"));
                }
            }
            bound => return Ok((bound?, socket)),
        }
    }
}

/// Unless another process has taken the name since, as after a clean-up of the folder.
pub(crate) fn remove_socket() {
    if let Some((socket, made)) = SOCKET.get()
        && fs::symlink_metadata(socket).is_ok_and(|now| now.ino() == made.ino())
    {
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

#[allow(unsafe_code)]
mod system {
    use std::os::{fd::AsRawFd, unix::net::UnixStream};

    pub(super) fn user() -> u32 {
        // SAFETY: `geteuid` has no preconditions.
        unsafe { libc::geteuid() }
    }

    /// Whether this user has a process with that id.
    pub(super) fn exists(pid: u32) -> bool {
        // SAFETY: signal zero is never sent.
        libc::pid_t::try_from(pid).is_ok_and(|pid| pid > 0 && unsafe { libc::kill(pid, 0) } == 0)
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
    fn processes_with_one_id_never_take_each_others_socket() {
        let folder = tempfile::tempdir().unwrap();
        let (_, dead) = bind_free_name(folder.path(), 1).unwrap();
        let aged = process::Command::new("touch").args(["-d", "1 hour ago"]).arg(&dead).status();
        assert!(aged.unwrap().success());
        let bound = std::thread::scope(|scope| {
            let starting = [(); 8].map(|()| scope.spawn(|| bind_free_name(folder.path(), 1)));
            starting.map(|thread| thread.join().unwrap().unwrap())
        });
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 8);
        for (listener, socket) in bound {
            let _viewer = connect(&socket).unwrap();
            listener.set_nonblocking(true).unwrap();
            listener.accept().unwrap();
        }
    }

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
