//! The report as text, JSON or GitHub annotations.

use std::{
    cmp::Reverse,
    collections::HashMap,
    env,
    io::{self, Write},
    path::PathBuf,
};

use poolscope_instrument::model::{FORMAT_VERSION, Finding, Severity, Site};
use ratatui::crossterm::style::{Color, Stylize};
use serde::Serialize;

use super::{
    gather::{Problem, Unseen},
    report::{Outcome, Report},
};
use crate::{
    config::{Accepted, FILE},
    environment,
    format::{counted, kind_and_cause, safe, safe_json},
    source::Sources,
};

const NO_POOL: &str = "no instrumented pool was seen, so nothing was checked";
const NO_POOL_HELP: &str = "the command must have Cargo build a program that makes a pool, or run one \
    that has a drop-in such as poolscope-sqlx, and must pass its environment on to both";
const RENEW_HELP: &str =
    "if that is one of the errors above, now blamed on another line, renew it with `--accept`";
const UNSEEN_HELP: &str = "move to a version that `poolscope run` supports, or pass --allow-unseen";
/// Lines that are this close share one excerpt.
const NEAR_LINES: u32 = 6;

/// How a problem bears on the result, in a compiler's words.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Note,
    Warning,
    Error,
}

impl Level {
    fn of(problem: &Problem, report: &Report) -> Self {
        match problem.finding.severity {
            _ if report.denies(problem) => Self::Error,
            Severity::Info => Self::Note,
            _ => Self::Warning,
        }
    }

    fn word_and_colour(self) -> (&'static str, Color) {
        match self {
            Self::Note => ("note", Color::Blue),
            Self::Warning => ("warning", Color::DarkYellow),
            Self::Error => ("error", Color::Red),
        }
    }
}

fn paint(text: &str, colour: Color) -> String {
    if environment::has_colour() { text.with(colour).bold().to_string() } else { text.to_owned() }
}

pub(super) fn text(out: &mut impl Write, report: &Report) -> io::Result<()> {
    let mut sources = Sources::default();
    // Errors come last, where the eye lands.
    let mut problems: Vec<_> = report.shown().collect();
    problems.sort_by_key(|problem| (Level::of(problem, report), !is_symptom(&problem.finding)));
    let story = |it: &Problem| (it.finding.site.clone(), it.finding.remedy());
    let leads: HashMap<_, _> =
        problems.iter().enumerate().map(|(place, it)| (story(it), place)).collect();
    let lead_of = |place: usize| match is_symptom(&problems[place].finding) {
        true => leads[&story(problems[place])],
        false => place,
    };
    let mut places: Vec<_> = (0..problems.len()).collect();
    places.sort_by_cached_key(|&place| (lead_of(place), Reverse(place)));
    for place in places {
        let (finding, level) = (&problems[place].finding, Level::of(problems[place], report));
        if lead_of(place) == place {
            writeln!(out)?;
            diagnostic(out, problems[place], level, (&mut sources, report.started_ms))?;
        } else {
            writeln!(out, "{}: {}", label(finding, level), finding.in_brief())?;
        }
    }
    for Accepted { kind, place, wait } in report.baseline.stale() {
        let label = paint("stale", Color::Blue);
        writeln!(
            out,
            "\n{label}: {FILE} accepts {kind} at {}{}, which this run did not find",
            safe(place),
            wait.iter().map(|code| format!(", across `{}`", safe(code))).collect::<String>()
        )?;
    }
    if report.baseline.may_have_moved() {
        writeln!(out, "   = help: {RENEW_HELP}")?;
    }
    let colour = if report.outcome() == Outcome::Passed { Color::DarkGreen } else { Color::Red };
    let result = paint(report.outcome().in_a_word(), colour);
    writeln!(out, "\npoolscope check {result}: {}", summary(report))?;
    match report.outcome() {
        Outcome::NoPool => writeln!(out, "   = help: {NO_POOL_HELP}"),
        Outcome::Unseen => writeln!(out, "   = help: {UNSEEN_HELP}"),
        _ => Ok(()),
    }
}

/// It gets one line, after a finding with the same explanation.
fn is_symptom(finding: &Finding) -> bool {
    finding.cause.is_some()
}

fn label(finding: &Finding, level: Level) -> String {
    let (word, colour) = level.word_and_colour();
    paint(&format!("{word}[{}]", finding.kind), colour)
}

/// The core's diagnostic, under the check's own level and with the source lines put in.
fn diagnostic(
    out: &mut impl Write,
    problem: &Problem,
    level: Level,
    (sources, built_ms): (&mut Sources, u64),
) -> io::Result<()> {
    let (finding, (_, colour)) = (&problem.finding, level.word_and_colour());
    let label = label(finding, level);
    writeln!(out, "{label}: {}\n  --> {}", safe(&finding.message), safe(&finding.site))?;
    let mut others = finding.evidence.hazard_lines(finding.kind);
    others.retain(|site| *site != finding.site);
    let (near, far): (Vec<_>, Vec<_>) = others.iter().partition(|site| {
        site.file == finding.site.file && site.line.abs_diff(finding.site.line) <= NEAR_LINES
    });
    let near = near.into_iter().map(|site| (site, Color::Blue));
    let marks = Vec::from_iter([(&finding.site, colour)].into_iter().chain(near));
    let mut has_source = excerpt(out, &marks, finding, (sources, built_ms))?;
    for site in far {
        writeln!(out, "  ::: {}", safe(site))?;
        has_source |= excerpt(out, &[(site, Color::Blue)], finding, (sources, built_ms))?;
    }
    if has_source && finding.stack.len() > 1 {
        writeln!(out, "   = stack:")?;
    }
    let mut once = finding.clone();
    once.count = 1;
    once.to_string().lines().skip(2).try_for_each(|line| writeln!(out, "{line}"))?;
    if finding.count > 1 {
        let (times, pools) = (counted(finding.count, "time"), problem.pools.len() as u64);
        let processes = counted(problem.processes.len() as u64, "process");
        let pools =
            if pools > 1 { format!(" and {}", counted(pools, "pool")) } else { String::new() };
        writeln!(out, "   = seen: {times}, in {processes}{pools}")?;
    }
    Ok(())
}

/// Underlines lines of one file among their neighbours. False if that file was not found.
fn excerpt(
    out: &mut impl Write,
    marks: &[(&Site, Color)],
    finding: &Finding,
    (sources, built_ms): (&mut Sources, u64),
) -> io::Result<bool> {
    let (site, _) = marks[0];
    let lines = marks.iter().map(|(it, _)| it.line);
    let (first, last) = (lines.clone().fold(site.line, u32::min), lines.fold(site.line, u32::max));
    let around = (site.line - first + 1, last - site.line + 2);
    let Some(excerpt) = sources.excerpt(site, finding.source_root.as_deref(), around) else {
        return Ok(false);
    };
    let digits = (u64::from(last) + 2).to_string().len().max(2);
    if let Some(change) = excerpt.change_since(built_ms) {
        writeln!(out, "{:digits$} | ({change})", "")?;
    }
    for (number, line) in excerpt.lines {
        writeln!(out, "{}", format!("{number:>digits$} | {line}").trim_end())?;
        if let Some(&(marked, colour)) = marks.iter().find(|(it, _)| it.line == number) {
            let code = line.trim_start();
            let mark = if *marked == finding.site { "^" } else { "-" };
            let underline = mark.repeat(unicode_width::UnicodeWidthStr::width(code));
            let indent = " ".repeat(line.len() - code.len());
            writeln!(out, "{:digits$} | {indent}{}", "", paint(&underline, colour))?;
        }
    }
    Ok(true)
}

pub(super) fn summary(report: &Report) -> String {
    let gathered = &report.gathered;
    let mut parts = Vec::new();
    if report.command_status != 0 {
        parts.push(format!("the command exited with status {}", report.command_status));
    }
    let tally = [Level::Error, Level::Warning, Level::Note].into_iter().filter_map(|level| {
        let count = report.shown().filter(|p| Level::of(p, report) == level).count();
        (count > 0).then(|| counted(count as u64, level.word_and_colour().0))
    });
    let accepted = gathered.problems.len() - report.shown().count();
    let tally = tally.chain((accepted > 0).then(|| format!("{accepted} accepted")));
    let tally = Some(tally.collect::<Vec<_>>().join(", ")).filter(|tally| !tally.is_empty());
    parts.push(match gathered.processes {
        0 => NO_POOL.to_owned(),
        count => {
            let (tally, processes) =
                (tally.unwrap_or("no findings".into()), counted(count, "process"));
            format!("{tally} in {processes} with a pool")
        }
    });
    for Unseen { package, reason } in &gathered.unseen {
        parts.push(format!("the pools of {} were not seen ({})", safe(package), safe(reason)));
    }
    if gathered.unreadable > 0 {
        let lines = counted(gathered.unreadable, "finding");
        parts.push(format!("{lines} could not be read; is the temporary folder full?"));
    }
    parts.join("; ")
}

pub(super) fn json(out: &mut impl Write, report: &Report) -> io::Result<()> {
    #[derive(Serialize)]
    struct Entry<'a> {
        #[serde(flatten)]
        finding: &'a Finding,
        denied: bool,
        accepted: bool,
        processes: usize,
        pools: Vec<&'a String>,
        source_line: Option<String>,
    }

    let mut sources = Sources::default();
    let entries = report.gathered.problems.iter().map(|problem| {
        let finding = &problem.finding;
        let excerpt = sources.excerpt(&finding.site, finding.source_root.as_deref(), (0, 0));
        Entry {
            finding,
            denied: report.denies(problem),
            accepted: report.baseline.accepts(finding),
            processes: problem.processes.len(),
            pools: problem.pools.iter().collect(),
            source_line: excerpt.map(|mut excerpt| excerpt.lines.remove(0).1),
        }
    });
    let object = serde_json::json!({
        "version": FORMAT_VERSION,
        "outcome": report.outcome(),
        "summary": summary(report),
        "command_status": report.command_status,
        "processes": report.gathered.processes,
        "stale": report.baseline.stale().collect::<Vec<_>>(),
        "unseen": report.gathered.unseen,
        "findings": entries.collect::<Vec<_>>(),
    });
    if report.outcome() == Outcome::NoPool {
        crate::messages::tell(format_args!("error: {NO_POOL}\n   = help: {NO_POOL_HELP}"));
    }
    writeln!(out, "{}", safe_json(&object.to_string()))
}

pub(super) fn github(out: &mut impl Write, report: &Report) -> io::Result<()> {
    // An annotation must begin its line, and the command may have left one open.
    writeln!(out)?;
    for problem in report.shown() {
        let finding = &problem.finding;
        let level = match Level::of(problem, report) {
            Level::Note => "notice",
            other => other.word_and_colour().0,
        };
        let title = property(&format!("poolscope: {}", kind_and_cause(finding)));
        let (file, line) = (property(&path_in_repository(finding)), finding.site.line);
        let others = finding.evidence.hazard_lines(finding.kind);
        let others: String =
            others.iter().filter(|it| **it != finding.site).map(|it| format!(" ({it})")).collect();
        let (message, advice) = (data(&(finding.message.clone() + &others)), data(&finding.advice));
        writeln!(out, "::{level} file={file},line={line},title={title}::{message}%0A{advice}")?;
    }
    if matches!(report.outcome(), Outcome::NoPool | Outcome::Unseen | Outcome::Unreadable) {
        writeln!(out, "::error title=poolscope::{}", data(&summary(report)))?;
    }
    text(out, report)
}

/// GitHub wants paths from the repository's root, which may lie above the Cargo workspace.
fn path_in_repository(finding: &Finding) -> String {
    let root = env::var_os("GITHUB_WORKSPACE").map(PathBuf::from).or(env::current_dir().ok());
    let file = Sources::default().locate(&finding.site, finding.source_root.as_deref());
    let relative = file.as_ref().zip(root).and_then(|(file, root)| file.strip_prefix(root).ok());
    relative.and_then(|path| path.to_str()).unwrap_or(&finding.site.file).replace('\\', "/")
}

fn data(text: &str) -> String {
    safe(text).replace('%', "%25")
}

fn property(text: &str) -> String {
    data(text).replace(':', "%3A").replace(',', "%2C")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn application_text_cannot_start_an_annotation_or_end_a_property() {
        assert_eq!(data("100%\n::error::x"), r"100%25\n::error::x");
        assert_eq!(property("a,b::c"), "a%2Cb%3A%3Ac");
    }
}
