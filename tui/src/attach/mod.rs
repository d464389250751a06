//! Finding an application and reading its snapshots.

mod stream;
mod survey;

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, bail, ensure};
use poolscope_instrument::{
    live::{self, Application, Client, LiveError},
    model::{FORMAT_VERSION, Snapshot},
    text,
};

use crate::cli;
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
            return Endpoint::tcp(address, &cli::variable("POOLSCOPE_TOKEN").unwrap_or_default());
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

/// Where snapshots come from. Not `Debug`, as it may hold a token.
#[derive(Clone)]
pub(crate) enum Endpoint {
    Socket(Application),
    Tcp { address: String, token: String },
}

impl Endpoint {
    fn tcp(address: &str, token: &str) -> anyhow::Result<Self> {
        // The application drops them too: Docker's `--env-file` and cmd's `set` keep quotes.
        let token = token.trim_matches(['"', '\'']).trim();
        ensure!(!token.is_empty(), "--connect needs the application's token in POOLSCOPE_TOKEN");
        Ok(Self::Tcp { address: address.trim().to_owned(), token: token.to_owned() })
    }

    fn connect(&self) -> Result<Client, LiveError> {
        match self {
            Self::Socket(application) => Client::connect(application),
            Self::Tcp { address, token } => Client::connect_tcp(address, token),
        }
    }
}

impl std::fmt::Display for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Socket(application) => write!(f, "pid {}", application.pid),
            Self::Tcp { address, .. } => f.write_str(&text::redact(address)),
        }
    }
}

/// What can be read of a snapshot of any version.
#[derive(serde::Deserialize)]
pub(crate) struct Versioned {
    pub(crate) version: u32,
}

/// Reads one line of the live stream.
pub(crate) fn parse(line: &str) -> anyhow::Result<Snapshot> {
    let parsed = serde_json::from_str::<Snapshot>(line);
    let version = match &parsed {
        Ok(snapshot) => snapshot.version,
        Err(_) => serde_json::from_str(line).map_or(0, |found: Versioned| found.version),
    };
    if version > FORMAT_VERSION {
        bail!(
            "the application sends version {version} snapshots and this poolscope reads version \
             {FORMAT_VERSION}; upgrade poolscope-cli"
        );
    }
    parsed.context("the application sent something that is not a snapshot")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_snapshot_asks_for_an_upgrade_whatever_its_shape() {
        for line in [r#"{"version":2,"pools":[]}"#, r#"{"version":2,"pools":"moved"}"#] {
            assert!(parse(line).unwrap_err().to_string().contains("upgrade poolscope-cli"));
        }
    }

    #[test]
    fn a_token_is_read_as_the_application_reads_it() {
        let endpoint = Endpoint::tcp("7171", r#""horse battery""#).unwrap();
        assert!(matches!(endpoint, Endpoint::Tcp { token, .. } if token == "horse battery"));
        assert!(Endpoint::tcp("7171", "''").is_err());
    }
}
