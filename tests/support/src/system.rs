//! Users and signals, which only Unix has.

#[cfg(not(unix))]
pub(crate) use other::{data_folder, interrupt, leave_root, write_private};
#[cfg(unix)]
pub(crate) use unix::{data_folder, interrupt, leave_root, write_private};

#[cfg(unix)]
#[allow(unsafe_code)]
mod unix {
    use std::{
        fs::{self, Permissions},
        os::unix::{
            fs::{PermissionsExt, chown},
            process::CommandExt,
        },
        path::Path,
        process::{Child, Command},
    };

    use tempfile::TempDir;

    /// The user `nobody`, whom database servers run as when the tests run as root.
    const NOBODY: u32 = 65534;

    fn is_root() -> bool {
        // SAFETY: `geteuid` has no preconditions.
        unsafe { libc::geteuid() == 0 }
    }

    /// A temporary folder that a command can write to after [`leave_root`].
    pub(crate) fn data_folder() -> TempDir {
        // Not TMPDIR, which `nobody` may be unable to enter.
        let folder = tempfile::tempdir_in("/tmp").expect("create a data folder");
        if is_root() {
            chown(&folder, Some(NOBODY), Some(NOBODY)).expect("hand over a folder");
        }
        folder
    }

    /// A file that only a command after [`leave_root`] can read.
    pub(crate) fn write_private(path: &Path, contents: &str) {
        fs::write(path, contents).expect("write a server's file");
        fs::set_permissions(path, Permissions::from_mode(0o600)).expect("protect a file");
        if is_root() {
            chown(path, Some(NOBODY), Some(NOBODY)).expect("hand over a file");
        }
    }

    pub(crate) fn leave_root(command: &mut Command) {
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
    }

    pub(crate) fn interrupt(child: &mut Child) {
        if let Ok(None) = child.try_wait() {
            // SAFETY: the child has not been reaped, so its id is still its own.
            unsafe { libc::kill(child.id() as libc::pid_t, libc::SIGINT) };
        }
    }
}

#[cfg(not(unix))]
mod other {
    use std::process::{Child, Command};

    use tempfile::TempDir;

    pub(crate) fn data_folder() -> TempDir {
        tempfile::tempdir().expect("create a data folder")
    }

    pub(crate) fn write_private(path: &std::path::Path, contents: &str) {
        std::fs::write(path, contents).expect("write a server's file");
    }

    pub(crate) fn leave_root(_: &mut Command) {}

    pub(crate) fn interrupt(child: &mut Child) {
        let _ = child.kill();
    }
}
