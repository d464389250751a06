//! For a program that has a poolscope core of its own, which goes on recording its own pools.
//!
//! A drop-in builds its upstream pool and its own record one after the other, on one thread.

use std::cell::Cell;

use poolscope_instrument::recorder;
pub use poolscope_instrument::recorder::{admit_guest as join, from_guest};

/// The only drop-in that builds upstream's pool first.
const RECORDED_AFTERWARDS: &str = "deadpool";

#[derive(Clone, Copy, Default)]
enum Pairing {
    #[default]
    None,
    /// The guest has recorded the next pool of this library.
    Claimed(&'static str),
    /// This thread last built the pool with this id.
    Built(u64),
    /// The guest's next record is of a pool that exists already.
    Settled,
}

thread_local!(static PAIRING: Cell<Pairing> = const { Cell::new(Pairing::None) });

/// The guest has begun to record a pool of `library`.
pub fn claim(library: &'static str) {
    match PAIRING.take() {
        Pairing::Settled => {}
        Pairing::Built(id) if library == RECORDED_AFTERWARDS => recorder::unlist(id),
        _ if library == RECORDED_AFTERWARDS => {}
        _ => PAIRING.set(Pairing::Claimed(library)),
    }
}

/// Whether the pool that is being built is the guest's.
pub(crate) fn is_claimed(library: &str) -> bool {
    matches!(PAIRING.take(), Pairing::Claimed(claimed) if claimed == library)
}

pub(crate) fn built(id: u64) {
    PAIRING.set(Pairing::Built(id));
}

/// The guest is about to record the pool with this id, if it had one here.
pub(crate) fn give_up(id: Option<u64>) {
    id.into_iter().for_each(recorder::unlist);
    PAIRING.set(Pairing::Settled);
}
