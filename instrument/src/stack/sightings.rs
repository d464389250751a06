//! Where the first guards from each stack were used, and where one came back, kept until symbols are read.

use std::{collections::VecDeque, sync::atomic::Ordering::Relaxed};

use super::{
    keeper::{self, Sighting},
    links::Link,
    symbols,
    table::Stack,
    unwind,
};
use crate::process::Mutex;

const MAX_KEPT: usize = 2_048;
/// A helper may run a few statements of its own before it hands the guard out.
const USES_OF_A_STACK: u8 = 4;

struct Sighted {
    taken: &'static Stack,
    sighting: Sighting,
    addresses: Vec<usize>,
    /// Where the blocking job was started, if it was in one.
    job: Option<&'static Stack>,
}

static PENDING: Mutex<VecDeque<Sighted>> = Mutex::new(VecDeque::new());

#[inline]
pub(super) fn is_wanted(taken: &Stack, sighting: Sighting) -> bool {
    let wanted = if sighting == Sighting::Use { USES_OF_A_STACK } else { 1 };
    taken.sightings[sighting as usize].load(Relaxed) < wanted
}

#[cold]
pub(super) fn note(taken: &'static Stack, sighting: Sighting, job: Option<&'static Stack>) {
    if !std::thread::panicking() {
        let is_first = taken.sightings[sighting as usize].fetch_add(1, Relaxed) == 0;
        let addresses = unwind::addresses_from(0);
        let mut pending = PENDING.lock();
        if pending.len() < if is_first { MAX_KEPT } else { MAX_KEPT / 2 } {
            pending.push_back(Sighted { taken, sighting, addresses, job });
        }
    }
}

pub(super) fn are_pending() -> bool {
    !PENDING.lock().is_empty()
}

/// Call it where symbols may be read.
pub(super) fn learn_from_all() {
    let pending = std::mem::take(&mut *PENDING.lock());
    for Sighted { taken, sighting, addresses, job } in pending {
        let path = |addresses, link| symbols::path(addresses, link).concat();
        let seen = path(&addresses, job.map(|job| Link::Job(&*job.addresses)));
        keeper::learn(
            &taken.handler,
            &path(&taken.addresses, taken.linked_addresses()),
            &seen,
            sighting,
        );
    }
}
