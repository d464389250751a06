//! Spans and the log, on `tracing`.

use tracing::{Dispatch, Metadata, dispatcher, subscriber::NoSubscriber};

use super::interface::{Level, Line, Log, Logged, Logging, SpanInfo};

pub(super) const LOGGING: Logging = Logging { span, describe, log };

#[inline]
fn span() -> Option<SpanInfo> {
    if !dispatcher::has_been_set() {
        return None;
    }
    Some(dispatcher::get_default(|dispatch| dispatch.current_span().metadata())?)
}

fn describe(span: SpanInfo) -> Option<(&'static str, &'static str)> {
    span.downcast_ref::<Metadata<'static>>().map(|span| (span.name(), span.target()))
}

fn log() -> Option<Log> {
    let weak = |dispatch: &Dispatch| (!dispatch.is::<NoSubscriber>()).then(|| dispatch.downgrade());
    let weak = dispatcher::get_default(weak)?;
    Some(Box::new(move |line| {
        weak.upgrade().map_or(Logged::Gone, |log| dispatcher::with_default(&log, || emit(line)))
    }))
}

fn emit(line: &Line<'_>) -> Logged {
    // An event's level is part of its call site.
    macro_rules! emit_at {
        ($level:expr) => {{
            tracing::event!(
                target: "poolscope",
                $level,
                kind = line.kind,
                pool = line.pool,
                site = line.site,
                cause = line.cause,
                held_ms = line.held_ms,
                waited_ms = line.waited_ms,
                count = line.count,
                id = line.id,
                "{}\n  ",
                line.text,
            );
            match tracing::event_enabled!(target: "poolscope", $level) {
                true => Logged::Yes,
                false => Logged::Filtered,
            }
        }};
    }
    match line.level {
        Level::Info => emit_at!(tracing::Level::INFO),
        Level::Warn => emit_at!(tracing::Level::WARN),
        Level::Error => emit_at!(tracing::Level::ERROR),
    }
}
