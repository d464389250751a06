//! The host in force.

use std::sync::OnceLock;

use super::{
    interface::{Executor, Log, Logging, SpanInfo, Task},
    on_tokio::EXECUTOR,
    on_tracing::LOGGING,
};
use crate::model;

static INSTALLED: OnceLock<(Executor, Logging)> = OnceLock::new();

/// Replaces the linked Tokio and tracing. Only a first call, before any pool, has an effect.
pub fn install(executor: Executor, logging: Logging) {
    let _ = INSTALLED.set((executor, logging));
}

pub(super) fn executor() -> Executor {
    INSTALLED.get().map_or(EXECUTOR, |(executor, _)| *executor)
}

fn logging() -> Logging {
    INSTALLED.get().map_or(LOGGING, |(_, logging)| *logging)
}

/// Spelled out, as is [`Span::current`], so that the linked function can be inlined.
#[inline]
pub(crate) fn task() -> Task {
    match INSTALLED.get() {
        None => (EXECUTOR.task)(),
        Some((executor, _)) => (executor.task)(),
    }
}

pub(crate) fn log() -> Option<Log> {
    (logging().log)()
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Span(SpanInfo);

impl Span {
    #[inline]
    pub(crate) fn current() -> Option<Self> {
        match INSTALLED.get() {
            None => (LOGGING.span)().map(Self),
            Some((_, logging)) => (logging.span)().map(Self),
        }
    }

    pub(crate) fn described(self) -> Option<model::Span> {
        let (name, target) = (logging().describe)(self.0)?;
        Some(model::Span { name: name.into(), target: target.into() })
    }
}
