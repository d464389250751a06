//! Tells the user of a long build while it runs.
//!
//! Cargo keeps what a wrapper writes, and repeats it at every later build. So these lines go past
//! Cargo, straight to the standard error of the `poolscope` command.

use std::{
    fs::{File, OpenOptions},
    io::{self, IsTerminal, Write},
    os::{
        fd::AsFd,
        unix::fs::{MetadataExt, OpenOptionsExt},
    },
    process,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};
use serde::{Deserialize, Serialize};

const INTERVAL: Duration = Duration::from_secs(10);

/// How a wrapper reaches the command's standard error. Passing a descriptor down would leave it open in the application.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Progress {
    Terminal,
    /// A pipe or a file, which only Linux can open again.
    Redirected {
        process: u32,
        identity: (u64, u64),
    },
    Unreachable,
}

fn identity(file: &File) -> io::Result<(u64, u64)> {
    file.metadata().map(|found| (found.dev(), found.ino()))
}

impl Progress {
    pub(crate) fn of_this_process() -> Self {
        let redirected = || {
            let file = File::from(io::stderr().as_fd().try_clone_to_owned()?);
            if file.metadata()?.is_file() {
                // Or Cargo would write over our lines. `make` does the same for its jobs.
                fcntl_setfl(&file, fcntl_getfl(&file)? | OFlags::APPEND)?;
            }
            io::Result::Ok(Self::Redirected { process: process::id(), identity: identity(&file)? })
        };
        match io::stderr().is_terminal() {
            true => Self::Terminal,
            false => redirected().unwrap_or(Self::Unreachable),
        }
    }

    pub(crate) fn tell(&self, line: &str) {
        let open = |path: &str| {
            let flags = OFlags::NONBLOCK | OFlags::NOCTTY;
            OpenOptions::new().append(true).custom_flags(flags.bits().cast_signed()).open(path).ok()
        };
        let (output, start) = match self {
            // Cargo's progress bar is on the last line.
            Self::Terminal => (open("/dev/tty"), "\r\x1b[K"),
            Self::Redirected { process, identity: known } => {
                let is_the_same = |file: &File| identity(file).is_ok_and(|found| found == *known);
                (open(&format!("/proc/{process}/fd/2")).filter(is_the_same), "")
            }
            Self::Unreachable => return,
        };
        if let Some(mut output) = output {
            let _ = output.write_all(format!("{start}poolscope: {line}\n").as_bytes());
        }
    }

    /// Runs `work`, and meanwhile tells at intervals what `state` says of it.
    pub(crate) fn during<T>(
        &self,
        state: impl Fn() -> Option<String> + Send,
        work: impl FnOnce() -> T,
    ) -> T {
        let (start, (running, end)) = (Instant::now(), mpsc::channel::<()>());
        thread::scope(|scope| {
            scope.spawn(move || {
                while end.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    let seconds = start.elapsed().as_secs();
                    state().inspect(|state| self.tell(&format!("{state} ({seconds}s)")));
                }
            });
            let _running = running;
            work()
        })
    }
}
