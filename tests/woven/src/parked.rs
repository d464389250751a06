//! The checks of `parked.rs`, for whichever Tokio and profile it was built with.

use std::{path::Path, process::Command};

use poolscope_instrument::model::{Kind, Unparked};

use crate::{
    process::Watched,
    project::{Project, Tools, marked_line},
};

const SOURCE: &str = include_str!("../applications/src/bin/parked.rs");

/// A project of that program alone. `tokio` is its dependency's version and features.
pub fn project(tools: Tools, tokio: &str) -> Project {
    let others = "deadpool = '0.12'\nfutures-util = '0.3'\n[profile.release]\ndebug = true";
    Project::new(tools, &format!("tokio = {{ {tokio} }}\n{others}"), SOURCE)
}

/// Each of the checks below.
pub fn passes_all(program: &Path) {
    shows_each_wait(program);
    says_why_there_is_no_wait(program);
    tells_a_future_that_is_not_polled(program);
    finds_cycles_between_tasks(program);
    blames_the_task_that_blocks(program);
    loses_no_wake_up(program);
}

fn start(program: &Path, way: &str) -> Watched {
    Watched::start(Command::new(program).arg(way))
}

fn line(mark: &str) -> u32 {
    marked_line(SOURCE, mark).unwrap()
}

/// Each kind of wait, in each kind of task, is shown at its line.
pub fn shows_each_wait(program: &Path) {
    let ways = [
        ("timer", "timer", "a timer"),
        ("socket", "socket", "a socket"),
        ("channel", "channel", "a channel"),
        ("lock", "lock", "a lock"),
        ("task", "task", "another task"),
        ("main", "timer", "a timer"),
        ("local", "timer", "a timer"),
        ("join", "timer", "a timer"),
        ("unordered", "timer", "a timer"),
    ];
    for ((way, mark, on), mut running) in ways.map(|way| (way, start(program, way.0))) {
        let finding = running.finding_that(way, |finding| !finding.evidence.parked.is_empty());
        let parked: Vec<_> =
            finding.evidence.parked.iter().map(|it| (it.site.line, &*it.on)).collect();
        assert_eq!(parked, [(line(mark), on)], "{way}: {finding}");
    }
}

/// A holder that has no await to show says why.
pub fn says_why_there_is_no_wait(program: &Path) {
    let ways = [
        ("nothing", Unparked::Unwakeable),
        ("busy", Unparked::Busy),
        ("stored", Unparked::MovedOn),
        ("handed-on", Unparked::TaskEnded),
    ];
    for ((way, why), mut running) in ways.map(|way| (way, start(program, way.0))) {
        let finding = running.finding_that(way, |finding| finding.evidence.unparked.is_some());
        assert_eq!(
            (finding.evidence.unparked, finding.evidence.parked.len()),
            (Some(why), 0),
            "{way}: {finding}"
        );
        assert!(way != "handed-on" || finding.site.line == line(way), "{finding}");
    }
}

/// A holder that its task has left unpolled has not returned, and the task's own await is shown.
pub fn tells_a_future_that_is_not_polled(program: &Path) {
    for (way, mut running) in ["buffered", "select"].map(|way| (way, start(program, way))) {
        let finding = running.finding_that(way, |finding| finding.evidence.unparked.is_some());
        let parked: Vec<_> = finding.evidence.parked.iter().map(|it| it.site.line).collect();
        assert_eq!(
            (finding.site.line, finding.evidence.unparked, parked),
            (line("holder"), Some(Unparked::SetAside), vec![line(way)]),
            "{finding}"
        );
    }
}

/// A holder that awaits a task which needs its pool is in a deadlock.
pub fn finds_cycles_between_tasks(program: &Path) {
    for (way, mut running) in
        ["needs-task", "needs-set", "needs-job"].map(|way| (way, start(program, way)))
    {
        let finding = running.finding(Kind::Deadlock);
        assert_eq!(
            (finding.site.line, finding.evidence.related[0].site.line),
            (line(way), line("holder")),
            "{finding}"
        );
    }
}

/// The task that never yields is blamed, and not the holder beside it.
pub fn blames_the_task_that_blocks(program: &Path) {
    let finding = start(program, "hog").finding(Kind::BlockedRuntime);
    assert_eq!(finding.site.line, line("hog"), "{finding}");
}

/// Tasks that are asked in every round still get every message.
pub fn loses_no_wake_up(program: &Path) {
    let mut running = start(program, "relay");
    assert!(
        running.wait().success() && running.findings().iter().any(|it| it.kind == Kind::LongHold)
    );
}
