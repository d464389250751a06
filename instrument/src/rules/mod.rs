//! All judging, written once for every pool. Each rule is a function of observed state.

mod advice;
mod blocks;
mod cause;
mod checks;
mod convoy;
mod deadlock;
mod demand;
mod duplicates;
#[cfg(test)]
pub(crate) mod fixtures;
mod groups;
mod hazards;
mod hindsight;
mod holds;
mod nesting;
mod one_pool;
mod overrun;
mod parked;
mod pressure;
mod problem;
mod runtime;
mod slots;
mod stacks;
mod verdict;

pub use cause::Diagnosis;
pub(crate) use cause::{Timeouts, diagnose, timeout};
pub(crate) use checks::Checks;
pub(crate) use deadlock::deadlocks;
pub(crate) use duplicates::duplicate_pools;
pub(crate) use groups::holder_groups;
pub(crate) use hazards::{AwaitTimes, Hazards};
pub(crate) use hindsight::Hindsight;
pub(crate) use holds::finished_hold;
pub(crate) use one_pool::{conditions, happenings};
pub(crate) use parked::{learn_keepers, whereabouts};
pub(crate) use problem::Problem;
pub(crate) use runtime::{blocked_runtime, runtime_gone};
pub(crate) use verdict::verdict;
