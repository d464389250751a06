//! Findings in the application's log, or on stderr where it has none.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::{
    host::{self, Level, Line, Log, Logged},
    model::{Finding, Severity, Status},
    panics,
    process::stderr,
    text::printable,
};

static WAS_FILTERED: AtomicBool = AtomicBool::new(false);

/// To the log that was current when its pool was built, else to the process's.
pub(super) fn write(finding: &Finding, of_pool: Option<&Log>) {
    let (site, text) = (finding.site.to_string(), text(finding));
    let line = Line {
        level: match finding.severity {
            Severity::Info => Level::Info,
            Severity::Warning => Level::Warn,
            Severity::Critical => Level::Error,
        },
        text: &text,
        kind: finding.kind.as_str(),
        pool: &printable(&finding.pool),
        site: &printable(&site),
        cause: finding.cause.map(|cause| cause.as_str()),
        held_ms: finding.evidence.held_ms,
        waited_ms: finding.evidence.waited_ms,
        count: finding.count,
        id: finding.id,
    };
    let logged = panics::contained(|| match of_pool.map_or(Logged::Gone, |log| log(&line)) {
        Logged::Gone => host::log().map_or(Logged::Gone, |log| log(&line)),
        logged => logged,
    });
    let Some(logged) = logged else {
        stderr::warn("the application's log panicked on this finding");
        return to_stderr(finding);
    };
    match logged {
        Logged::Gone => to_stderr(finding),
        // A woven program's filter was not written with us in mind.
        Logged::Filtered if cfg!(poolscope_woven) => to_stderr(finding),
        Logged::Filtered
            if finding.severity > Severity::Info && !WAS_FILTERED.swap(true, Relaxed) =>
        {
            stderr::write(&format!(
                "poolscope: the log's filter leaves out poolscope's findings, such as this one. To see the rest, let the \
                 target `poolscope` through, as with `RUST_LOG=poolscope=info`, or set POOLSCOPE_REPORT to a file.\n{finding}\n\n"
            ));
        }
        _ => {}
    }
}

pub(super) fn to_stderr(finding: &Finding) {
    stderr::write(&format!("poolscope: {}\n\n", text(finding)));
}

/// An explanation is told in full only once.
fn text(finding: &Finding) -> String {
    if finding.explained_by.is_none() && finding.status != Status::Ended {
        return finding.to_string();
    }
    format!("{}[{}]: {}", finding.severity, finding.kind, finding.in_brief())
}
