//! The remembered stacks, as a trie of runs of checks that is read without a lock.
//!
//! A root is keyed by the location and the stack's depth. Where a check fails, the
//! check and the value found are the key of the run that goes on from there. So a
//! look-up reads each slot once, however many stacks share a prefix. A run that ends
//! like the one that it left goes on in that one's checks, which keeps them in the cache.

use super::{
    runs::{Key, Link, MAX_RUNS, Run, WRITER},
    slots::{Check, Slots},
};
use crate::stack::{Location, table::Stack};

/// Half of the buckets stay empty, so every probe ends.
const BUCKET_COUNT: usize = (MAX_RUNS + 1) * 2;
const BUCKET_BITS: u32 = BUCKET_COUNT.ilog2();
/// Each key first tries one of these few buckets, which stay in the cache and in the TLB.
const NEAR_BITS: u32 = 11;
const NEAR_COUNT: usize = 1 << NEAR_BITS;
/// Marks the key of a run that is no root. No location has such an address.
const BRANCH: usize = 1 << 63;

static BUCKETS: [Link; NEAR_COUNT + BUCKET_COUNT] =
    [const { Link::empty() }; NEAR_COUNT + BUCKET_COUNT];

pub(super) enum Found {
    Run(&'static Run),
    /// The stack is new. Its run would go in `bucket`, under `key`, and branch off `parent`.
    Nothing {
        key: Key,
        bucket: usize,
        parent: Option<&'static Run>,
    },
}

#[inline]
pub(super) fn find(location: Location, slots: Slots) -> Found {
    let (mut key, mut parent) = (Key(location as *const _ as usize, slots.depth()), None);
    loop {
        let mixed = key.0 ^ (key.1 << 21) ^ key.1;
        let hash = mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut bucket = hash >> (usize::BITS - NEAR_BITS);
        let mut far = hash >> (usize::BITS - BUCKET_BITS);
        let run = loop {
            match BUCKETS[bucket].get() {
                Some(run) if run.key.0 == key.0 && run.key.1 == key.1 => break run,
                Some(_) => (bucket, far) = (NEAR_COUNT + far, (far + 1) % BUCKET_COUNT),
                None => return Found::Nothing { key, bucket, parent },
            }
        };
        // SAFETY: a run's lists all end, and every run below this root was made at this depth.
        let Some(mismatch) = (unsafe { slots.first_mismatch(&raw const run.checks as _) }) else {
            return Found::Run(run);
        };
        key = Key(BRANCH | (run.number as usize) << 32 | mismatch.offset as usize, mismatch.found);
        parent = Some(run);
    }
}

/// Remembers the current stack. `checks` were made from `slots`.
pub(super) fn insert(
    location: Location,
    slots: Slots,
    checks: &[Check],
    stack: Option<&'static Stack>,
) {
    let mut writer = WRITER.lock();
    let Found::Nothing { key, bucket, parent } = find(location, slots) else { return };
    let passed = match parent {
        Some(_) => checks.iter().position(|check| check.offset == key.0 as u32).map(|at| at + 1),
        None => Some(0),
    };
    if let Some(passed) = passed {
        writer.add(&BUCKETS[bucket], key, &checks[passed..], parent, stack);
    }
}

#[cfg(test)]
pub(super) fn proved() -> Vec<crate::model::StackId> {
    BUCKETS.iter().filter_map(|bucket| Some(bucket.get()?.stack?.id)).collect()
}
