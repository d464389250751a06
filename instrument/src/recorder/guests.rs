//! For the woven core, in a program that has a core of its own too.

use super::handle::recording;
use crate::{
    lifecycle,
    watchdog::{guests, registry},
};

/// Shows the other core's pools beside these, on this core's socket. False if recording is off.
pub fn admit_guest(snapshot_json: fn() -> String) -> bool {
    if recording(true) {
        guests::add(snapshot_json);
        lifecycle::ensure_started();
    }
    recording(true)
}

/// Leaves the pool with this [`id`](super::Recorder::id) to the other core.
pub fn unlist(id: u64) {
    registry::unlist(id);
}
