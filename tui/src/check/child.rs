//! Running the checked command.

use std::{io, process::Command};

/// Runs it to its end, and gives its exit status as a shell would.
///
/// Signals end the command and not the check, so a hung suite that is stopped still gets its report.
#[cfg(unix)]
pub(super) fn run(mut command: Command) -> io::Result<u8> {
    use std::os::unix::process::ExitStatusExt;

    use rustix::process::{Pid, Signal, kill_process};
    use signal_hook::{
        consts::{SIGCHLD, SIGINT, SIGTERM},
        iterator::Signals,
    };

    let mut signals = Signals::new([SIGCHLD, SIGINT, SIGTERM])?;
    let mut child = command.spawn()?;
    loop {
        if let Some(status) = child.try_wait()? {
            let code = status.code().or(status.signal().map(|signal| 128 + signal));
            return Ok(code.map_or(1, |code| code as u8));
        }
        // Ctrl-C reaches the whole process group by itself; a SIGTERM has to be passed on.
        if signals.wait().filter(|&signal| signal == SIGTERM).count() > 0 {
            kill_process(Pid::from_child(&child), Signal::TERM)?;
        }
    }
}

/// Runs it to its end, and gives its exit status; 1 stands for one that a byte cannot hold.
#[cfg(not(unix))]
pub(super) fn run(mut command: Command) -> io::Result<u8> {
    let _outlive_ctrl_c = crate::interrupt::Interrupt::catch(None)?;
    Ok(command.status()?.code().and_then(|code| u8::try_from(code).ok()).unwrap_or(1))
}
