//! The remembered stacks, as a trie of runs of checks that is read without a lock.
//!
//! A root is keyed by the location and the stack's depth. Where a check fails, the
//! check and the value found are the key of the run that goes on from there. So a
//! look-up reads each slot once, however many stacks share a prefix.

use std::{
    ptr,
    sync::atomic::{
        AtomicPtr, AtomicUsize,
        Ordering::{Acquire, Relaxed, Release},
    },
};

use parking_lot::Mutex;

use super::slots::{Check, Slots};
use crate::stack::{Location, table::Stack};

const BUCKET_BITS: u32 = 17;
const BUCKET_COUNT: usize = 1 << BUCKET_BITS;
/// Each key first tries one of these few buckets, which stay in the cache and in the TLB.
const NEAR_BITS: u32 = 11;
const NEAR_COUNT: usize = 1 << NEAR_BITS;
/// Half of the buckets stay empty, so every probe ends.
const MAX_RUNS: usize = BUCKET_COUNT / 2;
/// Over all runs: 16 MB.
const MAX_CHECKS: usize = 1 << 20;

/// Never changed or freed once it is in a bucket.
struct Run {
    key: (usize, usize),
    checks: *const Check,
    end: *const Check,
    stack: Option<&'static Stack>,
}

static BUCKETS: [AtomicPtr<Run>; NEAR_COUNT + BUCKET_COUNT] =
    [const { AtomicPtr::new(ptr::null_mut()) }; NEAR_COUNT + BUCKET_COUNT];
/// Held to fill a bucket and to add to the two counts.
static WRITER: Mutex<()> = Mutex::new(());
static RUNS: AtomicUsize = AtomicUsize::new(0);
static CHECKS: AtomicUsize = AtomicUsize::new(0);

pub(super) enum Found {
    Stack(&'static Stack),
    /// Seen before, but it has a frame that checks cannot pin down.
    Unprovable,
    /// New, after `passed` checks. Its run would go in `bucket`, under `key`.
    Nothing {
        key: (usize, usize),
        bucket: usize,
        passed: usize,
    },
}

#[inline(always)]
pub(super) fn find(location: Location, slots: Slots) -> Found {
    let mut key = (location as *const _ as usize, slots.depth());
    let mut passed = 0;
    loop {
        let mixed = key.0 ^ (key.1 << 21) ^ key.1;
        let hash = mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut bucket = hash >> (usize::BITS - NEAR_BITS);
        let mut far = hash >> (usize::BITS - BUCKET_BITS);
        let run = loop {
            let run = BUCKETS[bucket].load(Acquire);
            if run as usize == 0 {
                return Found::Nothing { key, bucket, passed };
            }
            // SAFETY: a filled bucket holds a leaked run, published by a release store.
            let run = unsafe { &*run };
            if run.key.0 == key.0 && run.key.1 == key.1 {
                break run;
            }
            (bucket, far) = (NEAR_COUNT + far, (far + 1) % BUCKET_COUNT);
        };
        // SAFETY: every run below this root was inserted with slots of this depth.
        key = unsafe { slots.first_mismatch(run.checks, run.end) };
        match (key.0, run.stack) {
            (0, Some(stack)) => return Found::Stack(stack),
            (0, None) => return Found::Unprovable,
            (failed, _) => passed += (failed - run.checks as usize) / size_of::<Check>() + 1,
        }
    }
}

pub(super) fn has_room() -> bool {
    RUNS.load(Relaxed) < MAX_RUNS && CHECKS.load(Relaxed) < MAX_CHECKS
}

/// Remembers the current stack. `checks` were made from `slots`.
pub(super) fn insert(
    location: Location,
    slots: Slots,
    checks: &[Check],
    stack: Option<&'static Stack>,
) {
    let _writing = WRITER.lock();
    if let Found::Nothing { key, bucket, passed } = find(location, slots)
        && let Some(rest) = checks.get(passed..)
        && has_room()
    {
        RUNS.fetch_add(1, Relaxed);
        CHECKS.fetch_add(rest.len(), Relaxed);
        let rest = Box::<[Check]>::leak(rest.into()).as_ptr_range();
        let run = Run { key, checks: rest.start, end: rest.end, stack };
        BUCKETS[bucket].store(Box::into_raw(Box::new(run)), Release);
    }
}

#[cfg(test)]
pub(super) fn proved() -> Vec<crate::model::StackId> {
    // SAFETY: as in `find`.
    let runs = BUCKETS.iter().filter_map(|bucket| unsafe { bucket.load(Acquire).as_ref() });
    runs.filter_map(|run| Some(run.stack?.id)).collect()
}
