//! What a pool calls to say what happened. Nothing here blocks or awaits.

mod attempt;
mod gate;
mod guests;
mod handle;
mod spec;

pub use attempt::Attempt;
pub use gate::Gate;
pub use guests::{admit_guest, from_guest, unlist};
pub use handle::{Recorder, current_stack, recording};
pub use spec::PoolSpec;

pub use crate::{
    clock::Moment,
    ledger::{
        caller::{AcquireMode, Caller},
        dirty::DirtyReason,
        guards::{Ask, Checkout, Slot},
        made::Made,
        statements::{Running, Statements},
        view::{Reclaimed, UpstreamCounts},
    },
    lifecycle::flush_on_panic,
    rules::Diagnosis,
    settings::{
        environment::{THRESHOLDS, threshold},
        variables::unknown_variables,
    },
    stack::{Location, is_in_a_dependency, note_downloaded},
    text::sql::Dialect,
    watchdog::Upstream,
};
