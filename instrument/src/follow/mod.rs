//! Follows every hold of a woven program: what its holder awaits and locks, and who has it in the end.
//!
//! Nothing shows where a guard is moved to. So what a task does is only noted on the trail of each
//! hold that it may have, and becomes an observation once that task is seen with the guard again.
//!
//! Lock order: a holder's list, then a trail, then a pool's observations.

mod actor;
mod holder;
mod hooks;
mod locks;
mod observation;
mod pool;
mod trail;

use std::sync::OnceLock;

pub use self::{
    hooks::{Hold, finishing, polled, spawned},
    locks::Lock,
    observation::Leaf,
};
pub(crate) use self::{
    observation::{Class, Observation, Observations, Proof, Sequence, Tally, Waited, Wakers},
    pool::{FollowedPool, Review, take_lock_observations},
};
use crate::settings::environment;

static IS_ON: OnceLock<bool> = OnceLock::new();

/// Whether holds are followed. The first pool decides: by `POOLSCOPE_HAZARDS`, else by `default_on`.
pub fn decide(default_on: bool) -> bool {
    let is_on = environment::get().hazards.unwrap_or(default_on);
    let _ = IS_ON.set(is_on);
    self::is_on()
}

/// False until there is a pool.
#[inline]
pub fn is_on() -> bool {
    IS_ON.get().is_some_and(|is_on| *is_on)
}
