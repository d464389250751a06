//! What a pool calls to say what happened. Nothing here blocks or awaits.

mod handle;
mod spec;

pub use handle::{Recorder, current_stack, recording};
pub use spec::PoolSpec;

pub use crate::{
    clock::Moment,
    ledger::{
        caller::{Caller, Manner},
        guards::{Ask, Checkout, Slot},
        lock::{Lock, LockGuard},
        view::{Dirt, Reclaimed, UpstreamCounts},
    },
    rules::Diagnosis,
    stack::Location,
    watchdog::Upstream,
};
