//! Where the first guard from each stack was used, and where it came back, kept until symbols are read.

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

struct Sighted {
    taken: &'static Stack,
    sighting: Sighting,
    addresses: Vec<usize>,
    /// Where the blocking job was started, if it was in one.
    job: Option<&'static Stack>,
}

static PENDING: Mutex<VecDeque<Sighted>> = Mutex::new(VecDeque::new());

#[cold]
pub(super) fn note(taken: &'static Stack, sighting: Sighting, job: Option<&'static Stack>) {
    if !std::thread::panicking() && !taken.was_sighted[sighting as usize].swap(true, Relaxed) {
        let addresses = unwind::addresses_from(0);
        let mut pending = PENDING.lock();
        if pending.len() < MAX_KEPT {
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
