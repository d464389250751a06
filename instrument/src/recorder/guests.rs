//! For the woven core, in a program that has a core of its own too.

use super::handle::recording;
use crate::{
    lifecycle,
    model::Snapshot,
    watchdog::{guests, registry},
};

/// Shows the other core's pools beside these, on this core's socket. False if recording is off.
pub fn admit_guest(guest: fn() -> Option<Snapshot>) -> bool {
    if recording(true) {
        guests::add(guest);
        lifecycle::ensure_started();
    }
    recording(true)
}

/// Takes a snapshot over from the other core, whose types are not ours.
///
/// Reading JSON would be a tenth of this crate's code. Inlined, it is compiled only where there is a guest.
#[inline]
pub fn from_guest(json: &str) -> Option<Snapshot> {
    serde_json::from_str(json).ok()
}

/// Leaves the pool with this [`id`](super::Recorder::id) to the other core.
pub fn unlist(id: u64) {
    registry::unlist(id);
}
