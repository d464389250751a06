//! What a stack shows of the combinators in its task.

use crate::{
    model::{Frame, FrameRole},
    stack::{Call, Lookup, Origin},
};

/// Whether no combinator lies between the task and this acquire, so that the task can do nothing else.
pub(super) fn is_straight_line(origin: Origin, lookup: Lookup) -> bool {
    calls_in_task(origin, lookup).is_some_and(|calls| !has_fan_out(&calls))
}

/// Outermost first, from the task's root: the scheduler reaches a task in several ways.
pub(super) fn calls_in_task(origin: Origin, lookup: Lookup) -> Option<Vec<Call>> {
    let calls = origin.symbols(lookup)?.calls.iter().copied();
    let mut calls: Vec<_> = calls.take_while(|call| !call.is_task_root()).collect();
    calls.reverse();
    calls.iter().any(Call::is_applications).then_some(calls)
}

pub(super) fn has_fan_out(calls: &[Call]) -> bool {
    (0..calls.len()).any(|index| is_fan_out(calls, index) || is_unordered(calls[index].frame))
}

/// Whether this call polls several futures. `join!` and `select!` are closures under `poll_fn`.
pub(super) fn is_fan_out(calls: &[Call], index: usize) -> bool {
    let frame = calls[index].frame;
    let is_under_poll_fn = index > 0 && mentions(calls[index - 1].frame, "poll_fn");
    match frame.role {
        FrameRole::Application => is_under_poll_fn,
        _ => ["join", "select", "race", "zip"].iter().any(|word| mentions(frame, word)),
    }
}

pub(super) fn is_unordered(frame: &Frame) -> bool {
    mentions(frame, "futures_unordered")
}

/// Whether a library's frame is in a module of this name, or of a variant such as `try_join_all`.
pub(super) fn mentions(frame: &Frame, module: &str) -> bool {
    // In whole words: `backtrace`, at the root of every thread, is not a `race`.
    let is_it = |name: &str| {
        name.strip_suffix(module).is_some_and(|rest| rest.is_empty() || rest.ends_with('_'))
    };
    let mut modules = frame.file.split(['/', '.']).chain(frame.function.split("::"));
    frame.role != FrameRole::Application
        && modules.any(|name| is_it(name) || is_it(name.trim_end_matches("_all")))
}

pub(super) fn name(frame: &Frame) -> &str {
    frame.function.rsplit("::").next().unwrap_or_default()
}
