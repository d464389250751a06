//! The command line.

use std::{
    io::{self, IsTerminal, Write},
    path::PathBuf,
    process::ExitCode,
};

use clap::{CommandFactory, Parser, Subcommand, ValueHint};

use crate::{attach::Attach, check, commands, dashboard, dashboard::Look, demo};

const AFTER_HELP: &str = "\
Examples:
  poolscope                        watch the running application
  poolscope demo                   see a leak caught, with no set-up
  poolscope snapshot --json        print its pools once
  poolscope check -- cargo test    fail the build on a leak
  poolscope record outage.jsonl    save what happens, for `poolscope replay`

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
    /// Run a command, such as a test suite, and fail if it misuses a pool
    Check(check::Options),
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
    /// Print the completion script for a shell
    #[command(after_help = "Example, in ~/.bashrc:\n  source <(poolscope completions bash)")]
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

impl Cli {
    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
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
            Some(Command::Check(options)) => return check::run(&options),
            Some(Command::Record(options)) => commands::record::run(options, self.attach)?,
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

/// Whether standard output is a terminal that can show the dashboard.
pub(crate) fn has_screen() -> bool {
    io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_line_is_consistent() {
        Cli::command().debug_assert();
    }
}
