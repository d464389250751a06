//! Finding an application and reading its snapshots.

mod endpoint;
mod line;
mod stream;
mod survey;

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::bail;
use poolscope_instrument::{live, text};

use crate::environment;
pub(crate) use endpoint::Endpoint;
pub(crate) use line::{Versioned, parse};
pub(crate) use stream::{Heard, Stream};
pub(crate) use survey::{Summary, Surveyor, survey, table};

/// What to do when no application is found.
pub(crate) const HOW_TO_BE_FOUND: &[&str] = &[
    "An application appears once it has built a poolscope pool, or one of a drop-in such as \
     poolscope-sqlx.",
    "In a release build a drop-in is off: start the application with POOLSCOPE=on.",
    if cfg!(unix) {
        "It must run as the same user, with the same POOLSCOPE_DIR."
    } else {
        "On Windows it is never found by itself: attach as to a container."
    },
    "In a container, set POOLSCOPE_LISTEN and POOLSCOPE_TOKEN, and use --connect HOST:PORT.",
    "To see poolscope at work without an application, run `poolscope demo`.",
];

/// Which application to attach to.
#[derive(Debug, Clone, Default, PartialEq, Eq, clap::Args)]
pub(crate) struct Attach {
    /// The application's process id, when several are running
    #[arg(short, long)]
    pub(crate) pid: Option<u32>,
    /// Attach to an application's POOLSCOPE_LISTEN address, with the token in POOLSCOPE_TOKEN
    #[arg(long, value_name = "HOST:PORT", conflicts_with = "pid")]
    pub(crate) connect: Option<String>,
    /// Wait this long for the application to appear, such as 10s
    #[arg(long, value_name = "TIME", value_parser = text::parse_duration, conflicts_with = "connect")]
    wait: Option<Duration>,
}

impl Attach {
    /// These options, filled in from those that stood before the command's name.
    pub(crate) fn or(self, earlier: Self) -> Self {
        let wait = self.wait.or(earlier.wait);
        let named = self.pid.is_some() || self.connect.is_some();
        Self { wait, ..if named { self } else { earlier } }
    }

    /// The one application that the options name, or that runs.
    pub(crate) fn endpoint(&self) -> anyhow::Result<Endpoint> {
        if let Some(address) = &self.connect {
            return Endpoint::tcp(
                address,
                &environment::variable("POOLSCOPE_TOKEN").unwrap_or_default(),
            );
        }
        let start = Instant::now();
        loop {
            let mut found = live::discover();
            found.retain(|application| self.pid.is_none_or(|pid| pid == application.pid));
            match found.len() {
                0 if start.elapsed() < self.wait.unwrap_or_default() => {
                    thread::sleep(Duration::from_millis(100));
                }
                0 => bail!(self.not_found()),
                1 => return Ok(Endpoint::Socket(found.remove(0))),
                several => bail!(
                    "{several} applications are running; choose one with --pid\n\n{}",
                    table(&survey()).join("\n")
                ),
            }
        }
    }

    fn not_found(&self) -> String {
        let Some(pid) = self.pid else { return none_running() };
        match survey() {
            others if others.is_empty() => format!("cannot find pid {pid}: {}", none_running()),
            others => format!(
                "no application with an instrumented pool has pid {pid}; these are running:\n\n{}",
                table(&others).join("\n")
            ),
        }
    }
}

/// Says that no application was found, and what to do about it.
pub(crate) fn none_running() -> String {
    let hints: String = HOW_TO_BE_FOUND.iter().map(|hint| format!("\n  - {hint}")).collect();
    let folder = live::folder();
    format!(
        "no application with an instrumented pool is running (looked in {})\n{hints}",
        folder.display()
    )
}
