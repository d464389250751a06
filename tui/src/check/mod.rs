//! `poolscope check`: run a command, and judge what its pools did.

mod baseline;
mod child;
mod gather;
mod page;
mod policy;
mod render;
mod report;

use std::{
    env,
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
    process::Command,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use anyhow::{Context, ensure};
use poolscope_instrument::{model::Severity, text};

use self::{
    baseline::Baseline,
    policy::{Policy, Selector},
    report::{NOT_CHECKED, Report},
};
use crate::{
    config::{self, Config},
    launch::{Weaving, Words, project},
    messages::{explain, tell},
    source::Sources,
};

const WRONG_USE: u8 = 2;
const HAZARDS: &str = "POOLSCOPE_HAZARDS";

const AFTER_HELP: &str = "\
Pools are instrumented as by `poolscope run`, unless the project depends on a poolscope crate.

Denied by default: long-hold, never-returned, nested-acquire, deadlock, dirty-return, timeout.
Hazards are shown, and denied by `--deny hazards`: held-across-wait, lock-order, outlives-task.
Also known: connect-failing, stuck-slot, blocked-runtime, runtime-gone, undersized,
duplicate-pools, waiting, slow-acquire, no-idle.

Examples:
  poolscope check -- cargo test
  poolscope check --deny hazards -- cargo test
  poolscope check --html pools.html -- cargo test
  poolscope check --accept -- cargo test
  poolscope check --hold-threshold 2s --allow timeout --format github -- cargo test

Exit status:
  0      the command passed, and nothing was denied
  1      a denied finding
  2      a wrong command line or poolscope.toml
  3      no pool was seen, a pool crate could not be instrumented, or findings were lost
  other  the command's own failure, which comes before 1 and 3";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(crate) struct Options {
    /// Also fail on these kinds of finding, on `hazards`, or on `all`
    #[arg(short = 'D', long, value_name = "KINDS", value_delimiter = ',')]
    deny: Vec<Selector>,
    /// Show these kinds of finding, `hazards` or `all`, without failing
    #[arg(short = 'A', long, value_name = "KINDS", value_delimiter = ',')]
    allow: Vec<Selector>,
    /// How to print the findings
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    format: Format,
    /// Also write the findings, and who used each pool, as a page like that of `report`
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    html: Option<PathBuf>,
    /// Leave the lines of source code out of that page
    #[arg(long, requires = "html")]
    no_source: bool,
    /// The hold time that raises long-hold, where code sets none [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = threshold)]
    hold_threshold: Option<Duration>,
    /// Write the findings that would fail into poolscope.toml, so that only new ones do
    #[arg(long)]
    accept: bool,
    /// Build as Cargo would, and check only the pools of poolscope's own crates
    #[arg(long, conflicts_with = "no_line_tables")]
    no_weave: bool,
    /// Pass even if the command ran a pool crate that could not be instrumented
    #[arg(long)]
    allow_unseen: bool,
    #[command(flatten)]
    weaving: Weaving,
    #[command(flatten)]
    words: Words,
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
    let config = match Config::read(project::root(&options.words.command())) {
        Ok(config) => config,
        Err(error) => return fail(WRONG_USE, error),
    };
    let folder = tempfile::Builder::new().prefix("poolscope-check-").tempdir();
    let folder = match folder.context("cannot create a temporary folder for the findings") {
        Ok(folder) => folder,
        Err(error) => return fail(NOT_CHECKED, error),
    };
    if let Some(Err(error)) = options.html.as_ref().map(|_| page::ask_for_figures(folder.path())) {
        return fail(NOT_CHECKED, error);
    }
    let started_ms =
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64;
    let command_status = match child::run(options.command(folder.path(), &config)) {
        Ok(status) => status,
        Err(error) => return options.words.cannot_run(&error),
    };
    let judge = || {
        let gathered = gather::read(folder.path()).context("cannot read the command's findings")?;
        let findings = gathered.problems.iter().map(|problem| &problem.finding);
        let findings = findings.filter(|finding| finding.severity > Severity::Info);
        let mut baseline = Baseline::of(&config, findings.map(|it| (it, policy.denies(it))));
        if options.accept {
            let (added, removed) =
                baseline.accept_all(&config, command_status == 0 && gathered.processes > 0)?;
            tell(format_args!(
                "poolscope: {}: {added} accepted, {removed} stale removed",
                config::FILE
            ));
        }
        let report = Report {
            gathered,
            policy,
            baseline,
            allows_unseen: options.allow_unseen,
            command_status,
            started_ms,
        };
        print(&report, options.format).context("cannot print the findings")?;
        if let Some(path) = &options.html {
            page::write(path, folder.path(), &report, (!options.no_source).then(Sources::default))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(report.exit_status())
    };
    let unjudged = if command_status == 0 { NOT_CHECKED } else { command_status };
    judge().unwrap_or_else(|error| fail(unjudged, error))
}

impl Options {
    /// The command, set to record and to write its findings into `folder`.
    fn command(&self, folder: &Path, config: &Config) -> Command {
        let mut command = self.words.command();
        let built_in = config.apply(&mut command);
        if !self.no_weave && !project::uses_poolscope(&command) {
            self.weaving.prepare(&mut command, &[], &built_in);
        }
        command.env("POOLSCOPE", "on").env("POOLSCOPE_CHECK_DIR", folder);
        if env::var_os(HAZARDS).is_none_or(|value| value.is_empty()) {
            command.env(HAZARDS, "on");
        }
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
