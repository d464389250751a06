//! `poolscope check`: run a command, and judge what its pools did.

mod child;
mod gather;
mod policy;
mod render;

use std::{
    ffi::OsString,
    io::{self, BufWriter, Write},
    process::{Command, ExitCode},
    time::Duration,
};

use anyhow::Context;
use poolscope_instrument::text;

use self::{
    gather::{Gathered, Problem},
    policy::{Policy, Selector},
};
use crate::tell;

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
  3      no instrumented pool was seen, or findings could not be read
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
    #[arg(long, value_name = "TIME", value_parser = text::parse_duration)]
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

/// How the check ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
enum Outcome {
    Passed,
    Denied,
    NoPool,
    Unreadable,
    CommandFailed,
}

/// All that there is to print.
#[derive(Debug)]
struct Report {
    gathered: Gathered,
    policy: Policy,
    /// The command's exit status, as a shell gives it.
    command_status: u8,
}

impl Report {
    fn denies(&self, problem: &Problem) -> bool {
        self.policy.denies(&problem.finding)
    }

    fn outcome(&self) -> Outcome {
        match &self.gathered {
            _ if self.command_status != 0 => Outcome::CommandFailed,
            seen if seen.problems.iter().any(|problem| self.denies(problem)) => Outcome::Denied,
            seen if seen.processes == 0 => Outcome::NoPool,
            seen if seen.unreadable > 0 => Outcome::Unreadable,
            _ => Outcome::Passed,
        }
    }

    fn exit_status(&self) -> u8 {
        match self.outcome() {
            Outcome::Passed => 0,
            Outcome::Denied => 1,
            Outcome::NoPool | Outcome::Unreadable => 3,
            Outcome::CommandFailed => self.command_status,
        }
    }
}

pub(crate) fn run(options: &Options) -> anyhow::Result<ExitCode> {
    let policy = match Policy::new(&options.deny, &options.allow) {
        Ok(policy) => policy,
        Err(conflict) => {
            tell(format_args!("error: {conflict}"));
            return Ok(ExitCode::from(2));
        }
    };
    let folder = tempfile::Builder::new().prefix("poolscope-check-").tempdir();
    let folder = folder.context("cannot create a temporary folder for the findings")?;

    let (program, arguments) = options.command.split_first().context("no command to run")?;
    let mut command = Command::new(program);
    command.args(arguments).env("POOLSCOPE", "on").env("POOLSCOPE_CHECK_DIR", folder.path());
    if let Some(threshold) = options.hold_threshold {
        command.env("POOLSCOPE_HOLD_THRESHOLD", threshold.as_secs_f64().to_string());
    }
    if options.format == Format::Json {
        command.stdout(io::stderr());
    }
    let command_status = match child::run(command) {
        Ok(status) => status,
        Err(error) => {
            tell(format_args!("error: cannot run `{}`: {error}", program.display()));
            let missing = error.kind() == io::ErrorKind::NotFound;
            return Ok(ExitCode::from(if missing { 127 } else { 126 }));
        }
    };

    let gathered = gather::read(folder.path()).context("cannot read the command's findings")?;
    let report = Report { gathered, policy, command_status };
    let mut out = BufWriter::new(io::stdout().lock());
    let printed = match options.format {
        Format::Text => render::text(&mut out, &report),
        Format::Json => render::json(&mut out, &report),
        Format::Github => render::github(&mut out, &report),
    };
    match printed.and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot print the findings")
        }
        // A reader that left early must not turn a failure into a pass.
        _ => Ok(ExitCode::from(report.exit_status())),
    }
}
