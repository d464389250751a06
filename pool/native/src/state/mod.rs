//! Everything that the pool decides, as a state machine with no clock, task or manager.
//!
//! Each `pub(crate)` method is one critical section of the state's lock. None runs foreign
//! code: wake-ups, connects and drops are listed in [`Actions`] and done after the unlock.
//!
//! | word | meaning |
//! | --- | --- |
//! | member | a connection of the pool's, with its dates |
//! | pocket | where an idle member lies near the threads that used it last |
//! | waiter | a caller in the queue |
//! | job | a connect, a check or a clean-up, which runs in a task and owns one slot |
//! | alarm | the task that times out one runtime's waiters |
//! | maintainer | the task that ages connections and refills the pool |
//!
//! Between two methods:
//! - `size` counts every slot: idle, held, in a job or closing;
//! - it grows only while it is below the maximum;
//! - a waiter has a job running for it, or there is neither an idle connection nor room, or
//!   a wake-up is on its way to a waiter, whose next poll restores this.

mod actions;
mod connections;
mod ids;
mod jobs;
mod machine;
mod member;
#[cfg(test)]
mod models;
mod pockets;
mod queue;
mod time;
mod upkeep;
mod waiters;

use poolscope_instrument::sync::{Apart, Lock, LockGuard, STRIPES, Stripes, here};

use self::member::Terms;
pub(crate) use self::{
    actions::{Action, Actions},
    ids::{JobId, RuntimeId, WaiterId},
    machine::{Limits, Outcome, State},
    member::{Generation, Member},
    pockets::{Locked, SharedState},
    queue::Deadline,
    time::{Nanos, Time},
};
