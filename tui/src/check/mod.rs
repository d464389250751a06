//! `poolscope check`: run a command, and judge what its pools did.

mod child;
mod gather;
mod policy;
mod render;
mod report;

use std::{
    ffi::{OsStr, OsString},
    io::{self, BufWriter, Write},
    path::Path,
    process::Command,
    time::Duration,
};

use anyhow::{Context, anyhow, ensure};
use poolscope_instrument::text;

use self::{
    policy::{Policy, Selector},
    report::{NOT_CHECKED, Report},
};
use crate::messages::{explain, tell};

const WRONG_USE: u8 = 2;

const NO_SHELL_HELP: &str = "\n   = help: no shell reads the command: give each word as an argument \
    of its own, or run `sh -c '...'`";

const AFTER_HELP: &str = "\
Denied by default: long-hold, never-returned, nested-acquire, deadlock, dirty-return, timeout.
Also known: connect-failing, stuck-slot, blocked-runtime, runtime-gone, undersized,
duplicate-pools, waiting, slow-acquire, no-idle.

Examples:
  poolscope check -- cargo test
  poolscope check --hold-threshold 2s --allow timeout --format github -- cargo test

Exit status:
  0      the command passed, and nothing was denied
  1      a denied finding
  2      a wrong command line
  3      no instrumented pool was seen, or findings could not be gathered
  other  the command's own failure, which comes before 1 and 3";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(crate) struct Options {
    /// Also fail on these kinds of finding, or on `all`
    #[arg(short = 'D', long, value_name = "KINDS", value_delimiter = ',')]
    deny: Vec<Selector>,
    /// Show these kinds of finding, or `all`, without failing
    #[arg(short = 'A', long, value_name = "KINDS", value_delimiter = ',')]
    allow: Vec<Selector>,
    /// How to print the findings
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    format: Format,
    /// The hold time that raises long-hold, where code sets none [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = threshold)]
    hold_threshold: Option<Duration>,
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// Diagnostics with their source lines
    #[default]
    Text,
    /// One JSON object; the command's own output goes to standard error
    Json,
    /// Annotations for GitHub Actions, then the text
    Github,
}

/// Gives the exit status.
pub(crate) fn run(options: &Options) -> u8 {
    let fail = |status, error: anyhow::Error| {
        tell(format_args!("error: {}", explain(&error)));
        status
    };
    let policy = match Policy::new(&options.deny, &options.allow) {
        Ok(policy) => policy,
        Err(conflict) => return fail(WRONG_USE, conflict),
    };
    let folder = tempfile::Builder::new().prefix("poolscope-check-").tempdir();
    let folder = match folder.context("cannot create a temporary folder for the findings") {
        Ok(folder) => folder,
        Err(error) => return fail(NOT_CHECKED, error),
    };
    let command_status = match child::run(options.command(folder.path())) {
        Ok(status) => status,
        Err(error) => {
            let status = if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 };
            return fail(status, cannot_run(&options.command[0], &error));
        }
    };
    let judge = || {
        let gathered = gather::read(folder.path()).context("cannot read the command's findings")?;
        let report = Report { gathered, policy, command_status };
        print(&report, options.format).context("cannot print the findings")?;
        Ok(report.exit_status())
    };
    let unjudged = if command_status == 0 { NOT_CHECKED } else { command_status };
    judge().unwrap_or_else(|error| fail(unjudged, error))
}

impl Options {
    /// The command, set to record and to write its findings into `folder`.
    fn command(&self, folder: &Path) -> Command {
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).env("POOLSCOPE", "on").env("POOLSCOPE_CHECK_DIR", folder);
        if let Some(threshold) = self.hold_threshold {
            command.env("POOLSCOPE_HOLD_THRESHOLD", threshold.as_secs_f64().to_string());
        }
        if self.format == Format::Json {
            command.stdout(io::stderr());
        }
        command
    }
}

/// With zero, each process would fall back to the default, and the check would pass.
fn threshold(text: &str) -> anyhow::Result<Duration> {
    let threshold = text::parse_duration(text)?;
    ensure!(!threshold.is_zero(), "it must be above zero");
    Ok(threshold)
}

fn cannot_run(program: &OsStr, error: &io::Error) -> anyhow::Error {
    let program = program.to_string_lossy();
    let needs_a_shell = error.kind() == io::ErrorKind::NotFound && program.contains([' ', '=']);
    let help = if needs_a_shell { NO_SHELL_HELP } else { "" };
    anyhow!("cannot run `{program}`: {error}{help}")
}

fn print(report: &Report, format: Format) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let printed = match format {
        Format::Text => render::text(&mut out, report),
        Format::Json => render::json(&mut out, report),
        Format::Github => render::github(&mut out, report),
    };
    match printed.and_then(|()| out.flush()) {
        // A reader that left early does not change the result.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_that_was_meant_for_a_shell_is_told_how_to_get_one() {
        let has_help = |program: &str| {
            let error = cannot_run(program.as_ref(), &io::ErrorKind::NotFound.into());
            error.to_string().contains("sh -c")
        };
        assert_eq!(["cargo test", "RUST_LOG=info", "crago"].map(has_help), [true, true, false]);
    }
}
