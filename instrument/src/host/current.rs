//! The host in force.

#[cfg(poolscope_woven)]
pub(super) use installed::executor;
#[cfg(poolscope_woven)]
use installed::logging;
#[cfg(poolscope_woven)]
pub use installed::{install_executor, install_logging};

use super::interface::{Log, RuntimeContext, SpanInfo, Task};
use crate::model;

#[cfg(not(poolscope_woven))]
#[inline]
pub(super) fn executor() -> super::interface::Executor {
    super::on_tokio::EXECUTOR
}

#[cfg(not(poolscope_woven))]
#[inline]
fn logging() -> super::interface::Logging {
    super::on_tracing::LOGGING
}

#[cfg(poolscope_woven)]
mod installed {
    use std::{
        sync::OnceLock,
        task::{Context, Waker},
    };

    use super::super::interface::{Executor, Logging, Task};

    static EXECUTOR: OnceLock<Executor> = OnceLock::new();
    static LOGGING: OnceLock<Logging> = OnceLock::new();

    /// Called before `main`.
    pub fn install_executor(executor: Executor) {
        let _ = EXECUTOR.set(executor);
    }

    /// Called before `main`.
    pub fn install_logging(logging: Logging) {
        let _ = LOGGING.set(logging);
    }

    #[inline]
    pub(crate) fn executor() -> &'static Executor {
        const NONE: Executor = Executor {
            task: || Task::Unknown,
            runtime: || None,
            spawn: drop,
            context: || None,
            in_stand_in: |work| work(),
            // Enough for a blocking driver, whose future is never pending.
            block_on: |future| future.poll(&mut Context::from_waker(Waker::noop())).is_ready(),
        };
        EXECUTOR.get().unwrap_or(&NONE)
    }

    #[inline]
    pub(super) fn logging() -> &'static Logging {
        const NONE: Logging = Logging { span: || None, describe: |_| None, log: || None };
        LOGGING.get().unwrap_or(&NONE)
    }
}

#[inline]
pub(crate) fn task() -> Task {
    #[cfg(poolscope_woven)]
    if let Some(id) = super::tasks::current_id() {
        return id.map_or(Task::Outside, Task::Id);
    }
    (executor().task)()
}

pub(crate) fn runtime_context() -> Option<RuntimeContext> {
    (executor().context)()
}

/// For the application's code, which may count on having a runtime, as `tokio::spawn` does.
pub(crate) fn in_runtime(context: Option<RuntimeContext>, work: &dyn Fn()) {
    match context {
        Some(enter) => enter(work),
        None => (executor().in_stand_in)(work),
    }
}

/// For a thread of ours. Says whether the future ran to its end.
pub(crate) fn block_on(future: impl Future<Output = ()>) -> bool {
    (executor().block_on)(std::pin::pin!(future))
}

pub(crate) fn log() -> Option<Log> {
    (logging().log)()
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Span(SpanInfo);

impl Span {
    #[inline]
    pub(crate) fn current() -> Option<Self> {
        (logging().span)().map(Self)
    }

    pub(crate) fn described(self) -> Option<model::Span> {
        let (name, target) = (logging().describe)(self.0)?;
        Some(model::Span { name: name.into(), target: target.into() })
    }
}
