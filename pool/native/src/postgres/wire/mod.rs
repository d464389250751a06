//! Following what the driver and the server say to each other, which the driver does not tell.
//!
//! Every byte passes unchanged, but for the statements that come after a helper's transaction has
//! ended under it. Each of those is exchanged for one that fails and says why.

mod conversation;
mod frames;
mod guard;
mod tap;

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

pub(super) use self::{conversation::Conversation, tap::Tap};

/// Starts the pool's own statements, so that they are not taken for a holder's.
pub(super) const OURS: &str = "/* poolscope */";

/// Ends a helper's transaction control. A mark in the stream keeps its place among the requests
/// that the driver has queued, as a flag beside the stream would not.
pub(super) const HELPERS: &str = "/* poolscope helper */";

/// One connection's [`Conversation`], shared with its I/O task.
#[derive(Clone, Default)]
pub(super) struct Wire(Arc<Mutex<Conversation>>);

impl Wire {
    pub(super) fn read(&self) -> MutexGuard<'_, Conversation> {
        self.0.lock()
    }
}
