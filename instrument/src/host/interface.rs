//! The functions that a host provides. They speak only of the standard library's types.

use std::{any::Any, fmt::Display, future::Future, num::NonZeroU64, pin::Pin, sync::Arc};

/// What runs the application's futures.
#[derive(Debug, Clone, Copy)]
pub struct Executor {
    /// The task that this thread is polling.
    pub task: fn() -> Task,
    /// The current runtime, by a number that no other live one has.
    pub runtime: fn() -> Option<NonZeroU64>,
    /// Spawns on the current runtime.
    pub spawn: fn(Heartbeat),
    /// A way back into the current runtime's context.
    pub context: fn() -> Option<RuntimeContext>,
    /// Runs the work in the context of a runtime that is made for it, and runs no task.
    pub in_stand_in: fn(&dyn Fn()),
    /// Runs the future on this thread, in a runtime that is made for it. Says whether it could.
    pub block_on: fn(Pin<&mut dyn Future<Output = ()>>) -> bool,
}

/// Runs the work in one runtime's context, on any thread. That runtime need not be running any more.
pub type RuntimeContext = Arc<dyn Fn(&dyn Fn()) + Send + Sync>;

/// A task of ours that only answers wake-ups.
pub type Heartbeat = Pin<Box<dyn Future<Output = ()> + Send>>;

/// The answer of [`Executor::task`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Task {
    /// The task with this id.
    Id(NonZeroU64),
    /// This thread is in no task.
    Outside,
    /// The executor does not tell.
    Unknown,
}

/// Where the application's spans and log are.
#[derive(Debug, Clone, Copy)]
pub struct Logging {
    /// The current span.
    pub span: fn() -> Option<SpanInfo>,
    /// A span's name and target.
    pub describe: fn(SpanInfo) -> Option<(&'static str, &'static str)>,
    /// The log that is current on this thread, if there is one. It is not kept alive.
    pub log: fn() -> Option<Log>,
}

/// What is static about a span. The span itself would be kept open by a leaked checkout.
pub type SpanInfo = &'static (dyn Any + Send + Sync);

/// Writes a line, from any thread.
pub type Log = Box<dyn Fn(&Line<'_>) -> Logged + Send + Sync>;

/// What a [`Log`] did with a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Logged {
    /// It took the line.
    Yes,
    /// Its filter does not let the line through.
    Filtered,
    /// It no longer exists.
    Gone,
}

/// How grave a [`Line`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Level {
    Info,
    Warn,
    Error,
}

/// A finding, with the fields that a log gets.
#[allow(missing_docs, missing_debug_implementations)]
pub struct Line<'a> {
    pub level: Level,
    pub text: &'a dyn Display,
    pub kind: &'a str,
    pub pool: &'a str,
    pub site: &'a str,
    pub cause: Option<&'a str>,
    pub held_ms: Option<u64>,
    pub waited_ms: Option<u64>,
    pub count: u64,
    pub id: u64,
}
