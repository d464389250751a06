//! Findings as `tracing` events, or on stderr where nobody listens.

use std::io::{self, Write};

use tracing::{
    Dispatch, Level,
    dispatcher::{self, WeakDispatch},
    subscriber::NoSubscriber,
};

use crate::{
    model::{Finding, Severity},
    text::printable,
};

pub(super) fn write(finding: &Finding, of_pool: Option<&WeakDispatch>) {
    let dispatch = of_pool.and_then(WeakDispatch::upgrade);
    let dispatch = dispatch.unwrap_or_else(|| dispatcher::get_default(Dispatch::clone));
    if dispatch.is::<NoSubscriber>() {
        to_stderr(&format!("poolscope: {finding}\n\n"));
    } else {
        dispatcher::with_default(&dispatch, || emit(finding));
    }
}

fn emit(finding: &Finding) {
    // An event's level is part of its call site.
    macro_rules! emit_at {
        ($level:expr) => {
            tracing::event!(
                target: "poolscope",
                $level,
                kind = finding.kind.as_str(),
                pool = &*printable(&finding.pool),
                site = &*printable(&finding.site.to_string()),
                cause = finding.cause.map(|cause| cause.as_str()),
                held_ms = finding.evidence.held_ms,
                waited_ms = finding.evidence.waited_ms,
                count = finding.count,
                id = finding.id,
                "{finding}\n  ",
            )
        };
    }
    match finding.severity {
        Severity::Info => emit_at!(Level::INFO),
        Severity::Warning => emit_at!(Level::WARN),
        Severity::Critical => emit_at!(Level::ERROR),
    }
}

/// For trouble with poolscope's own set-up, which often comes before any subscriber.
pub(crate) fn warn_on_stderr(message: &str) {
    to_stderr(&format!("poolscope: warning: {}\n", printable(message)));
}

/// In one write, and without `eprintln!`'s panic on a closed stream.
fn to_stderr(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}
