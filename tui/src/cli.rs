//! The command line.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use clap::{CommandFactory, Parser, Subcommand, ValueHint, error::ErrorKind};
use poolscope_instrument::Kind;

use crate::{
    attach::Attach,
    check, commands,
    dashboard::{self, Look},
    demo,
    environment::has_screen,
};

const AFTER_HELP: &str = "\
Examples:
  poolscope run -- cargo run       start an application with its pools instrumented
  poolscope                        watch the running application
  poolscope demo                   see a leak caught, with no set-up
  poolscope snapshot --json        print its pools once
  poolscope check -- cargo test    fail the build on a leak
  poolscope explain deadlock       see an example of a finding, and its fix
  poolscope report                 say who uses each pool, and how large it should be
  poolscope record outage.zst      save what happens, for `report` and `replay`

Environment:
  POOLSCOPE_DIR     the folder of the live sockets, if the application sets it too
  POOLSCOPE_TOKEN   the token for --connect
  NO_COLOR          draw without colour
  VISUAL, EDITOR    the editor that the `e` key opens

Exit status: 0 on success, 1 on failure, 2 for a wrong command line. `check` has more.";

/// Shows why a connection pool ran dry, and which line is to blame.
///
/// With no command, it finds the running application and opens the dashboard.
/// When its output is piped, it prints a snapshot as plain text instead.
#[derive(Debug, Parser)]
#[command(name = "poolscope", version, after_help = AFTER_HELP, max_term_width = 100)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    attach: Attach,
    #[command(flatten)]
    look: Look,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a command, such as `cargo run`, with every pool that it builds instrumented
    Run(commands::run::Options),
    /// List the running applications that have an instrumented pool
    List {
        /// Print a JSON array
        #[arg(long)]
        json: bool,
    },
    /// Print an application's pools, holders and findings once
    Snapshot {
        /// Print everything, as one JSON object
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        attach: Attach,
    },
    /// Say who uses each pool, what happened, how large it should be, and whether a fix worked
    Report(commands::report::Options),
    /// Run a command, such as a test suite, and fail if it misuses a pool
    Check(check::Options),
    /// Show a kind of finding: faulty code, what poolscope says of it, and the fix
    Explain {
        /// Such as nested-acquire; without it, the kinds are listed
        kind: Option<Kind>,
    },
    /// Save an application's pools to a file, until it exits or you press Ctrl-C
    Record(commands::record::Options),
    /// Play a recording in the dashboard; when piped, print its findings and last state
    Replay {
        /// A file from `poolscope record`
        #[arg(value_hint = ValueHint::FilePath)]
        file: PathBuf,
        #[command(flatten)]
        look: Look,
    },
    /// Run a small shop whose pool runs dry, under the dashboard
    Demo(demo::Options),
    /// Show or clear the folder where `run` and `check` keep the compiled recorder
    #[cfg(unix)]
    Cache {
        #[command(subcommand)]
        action: Option<commands::cache::Action>,
    },
    /// Print, as a diff, the edits that `run` and `check` make to this project's dependencies
    #[cfg(unix)]
    Edits(commands::edits::Options),
    /// Print the completion script for a shell
    #[command(after_help = "Example, in ~/.bashrc:\n  source <(poolscope completions bash)")]
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

impl Cli {
    /// Whether it names an application for a command that attaches to none.
    fn attaches_in_vain(&self) -> bool {
        let attaches = match &self.command {
            Some(Command::Report(options)) => options.attaches(),
            other => matches!(other, None | Some(Command::Snapshot { .. } | Command::Record(_))),
        };
        !attaches && self.attach != Attach::default()
    }

    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        if self.attaches_in_vain() {
            let message = "--pid, --connect and --wait are only for the dashboard, `snapshot`, `record`, and `report` with no recording";
            Self::command().error(ErrorKind::ArgumentConflict, message).exit();
        }
        match self.command {
            None if has_screen() => dashboard::watch(&self.attach, &self.look)?,
            None => commands::snapshot::print_text(&self.attach)?,
            Some(Command::List { json: true }) => commands::list::print_json()?,
            Some(Command::List { json: false }) => commands::list::print_text()?,
            Some(Command::Snapshot { json: true, attach }) => {
                commands::snapshot::print_json(&attach.or(self.attach))?;
            }
            Some(Command::Snapshot { json: false, attach }) => {
                commands::snapshot::print_text(&attach.or(self.attach))?;
            }
            Some(Command::Run(options)) => return Ok(commands::run::run(&options).into()),
            #[cfg(unix)]
            Some(Command::Cache { action }) => commands::cache::run(action)?,
            #[cfg(unix)]
            Some(Command::Edits(options)) => commands::edits::run(&options)?,
            Some(Command::Check(options)) => return Ok(check::run(&options).into()),
            Some(Command::Explain { kind }) => commands::explain::print(kind)?,
            Some(Command::Record(options)) => commands::record::run(options, self.attach)?,
            Some(Command::Report(options)) => commands::report::run(options, self.attach)?,
            Some(Command::Replay { file, look }) if has_screen() => {
                dashboard::replay(&file, &look.or(self.look))?;
            }
            Some(Command::Replay { file, .. }) => commands::replay::print_text(&file)?,
            Some(Command::Demo(options)) => demo::run(options, self.look)?,
            Some(Command::Completions { shell }) => {
                // Buffered, because the generator panics on a closed pipe.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "poolscope", &mut script);
                io::stdout().write_all(&script)?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_line_is_consistent() {
        Cli::command().debug_assert();
    }

    fn parse(line: &str) -> Result<Cli, clap::Error> {
        Cli::try_parse_from(line.split(' '))
    }

    #[test]
    fn an_application_is_named_only_for_commands_that_attach() {
        let is_refused = |line| parse(line).unwrap().attaches_in_vain();
        assert!(is_refused("poolscope --connect 7171 list"));
        assert!(!is_refused("poolscope --pid 7 snapshot") && !is_refused("poolscope --ascii list"));
    }

    #[test]
    fn check_refuses_a_threshold_that_the_application_would_ignore() {
        let error = parse("poolscope check --hold-threshold 0s true").unwrap_err();
        assert!(error.to_string().contains("must be above zero"), "{error}");
    }
}
