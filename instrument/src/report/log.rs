//! Findings in the application's log, or on stderr where it has none.

use crate::{
    host::{self, Level, Line, Log},
    model::{Finding, Severity},
    process::stderr,
    text::printable,
};

/// To the log that was current when its pool was built, else to the process's.
pub(super) fn write(finding: &Finding, of_pool: Option<&Log>) {
    let site = finding.site.to_string();
    let line = Line {
        level: match finding.severity {
            Severity::Info => Level::Info,
            Severity::Warning => Level::Warn,
            Severity::Critical => Level::Error,
        },
        text: finding,
        kind: finding.kind.as_str(),
        pool: &printable(&finding.pool),
        site: &printable(&site),
        cause: finding.cause.map(|cause| cause.as_str()),
        held_ms: finding.evidence.held_ms,
        waited_ms: finding.evidence.waited_ms,
        count: finding.count,
        id: finding.id,
    };
    if !of_pool.is_some_and(|log| log(&line)) && !host::log().is_some_and(|log| log(&line)) {
        to_stderr(finding);
    }
}

pub(super) fn to_stderr(finding: &Finding) {
    stderr::write(&format!("poolscope: {finding}\n\n"));
}
