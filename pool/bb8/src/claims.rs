//! Who may have a connection, as bb8 does not say.

use std::sync::atomic::{AtomicUsize, Ordering::Release};

/// Counts the callers that may have a connection: holders, validators and those in mid-poll.
///
/// A claim is taken before bb8 can hand out a connection and left after bb8 has it back. Both
/// counters only grow, so `taken` read after bb8's state less `left` read before it is never short.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Claims {
    pub(crate) taken: AtomicUsize,
    pub(crate) left: AtomicUsize,
    /// The callers that wait, and have no claim.
    pub(crate) queued: AtomicUsize,
}

impl Claims {
    #[inline]
    pub(crate) fn leave(&self) {
        self.left.fetch_add(1, Release);
    }
}
