//! All judging, written once for every pool. Each rule is a function of observed state.
//!
//! `facts` says what is known of each slot, `graph` what each waits for, and `explain` which root is the
//! cause. `symptoms` and `verdict` show that one explanation.

mod advice;
mod blocks;
mod checks;
mod deadlock;
mod demand;
mod duplicates;
mod explain;
mod explanation;
mod facts;
#[cfg(test)]
pub(crate) mod fixtures;
mod graph;
mod groups;
mod hazards;
mod holders;
mod holds;
mod nesting;
mod one_pool;
mod parked;
mod problem;
mod profile;
mod runtime;
mod sessions;
mod slots;
mod stacks;
mod symptoms;
mod tuning;
mod verdict;

pub(crate) use deadlock::deadlocks;
pub(crate) use duplicates::duplicate_pools;
pub(crate) use explain::explain;
pub use explanation::Diagnosis;
pub(crate) use explanation::Explanation;
pub(crate) use facts::{Facts, Surroundings};
pub(crate) use groups::holder_groups;
pub(crate) use hazards::{AwaitTimes, Hazards};
pub(crate) use holds::finished_hold;
pub(crate) use one_pool::{Judge, Observed};
pub(crate) use parked::{learn_keepers, whereabouts};
pub(crate) use problem::Problem;
pub(crate) use runtime::runtime_gone;
pub(crate) use sessions::{advice_behind_a_lock, wanted_sessions};
pub(crate) use verdict::{closing_words, verdict};
