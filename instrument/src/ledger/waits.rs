//! The callers that wait. They have an order, so they are the one thing that checkouts share.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use slab::Slab;

use super::{caller::Caller, stripe::Ids};
use crate::{
    clock::Moment,
    host::tasks::Ancestry,
    settings::Threshold,
    sync::{Lock, LockGuard},
};

pub(super) struct Wait {
    pub(super) id: u64,
    pub(super) caller: Caller,
    pub(super) was_crowded: bool,
    pub(super) ancestry: Ancestry,
}

/// A semaphore in front of the pool.
#[derive(Default)]
pub(super) struct Gate {
    pub(super) permits: usize,
    /// When its current run of waiters began.
    pub(super) since: Moment,
    /// By the address of the future that waits.
    pub(super) waits: HashMap<usize, Wait>,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Queue {
    /// Spares the lock to a checkout that finds nobody here.
    has_waits: AtomicBool,
    /// Whether the last to join found no slot for itself. One that has merely yielded finds its own.
    is_crowded: AtomicBool,
    waits: Lock<Waits>,
}

#[repr(C)]
pub(super) struct Waits {
    ids: Ids,
    pub(super) all: Slab<Wait>,
    /// When the current run of waiters began, and whether it has been counted as long.
    pub(super) streak: Option<(Moment, bool)>,
    pub(super) peak: usize,
    /// The slots that no stripe keeps. A waiter finds its own here, under the lock that it takes anyway.
    pub(super) vacant: Vec<u32>,
    pub(super) long_streaks: u64,
}

impl Default for Waits {
    fn default() -> Self {
        let (all, streak, peak, vacant, long_streaks) = Default::default();
        Self { ids: Ids::OF_THE_QUEUE, all, streak, peak, vacant, long_streaks }
    }
}

impl Queue {
    #[inline]
    pub(super) fn has_waits(&self) -> bool {
        self.has_waits.load(Relaxed)
    }

    #[inline]
    pub(super) fn is_crowded(&self) -> bool {
        self.has_waits() && self.is_crowded.load(Relaxed)
    }

    #[inline]
    pub(super) fn lock(&self) -> LockGuard<'_, Waits> {
        self.waits.lock()
    }

    /// Gives the wait's key. `is_crowded` is told how many wait.
    #[inline]
    pub(super) fn join(
        &self,
        caller: &Caller,
        ancestry: Ancestry,
        is_crowded: impl FnOnce(usize) -> bool,
    ) -> usize {
        let mut waits = self.lock();
        let (id, waiting) = (waits.ids.next(), waits.all.len() + 1);
        let was_crowded = is_crowded(waiting);
        waits.peak = waits.peak.max(waiting);
        waits.streak.get_or_insert((caller.time, false));
        self.has_waits.store(true, Relaxed);
        self.is_crowded.store(was_crowded, Relaxed);
        waits.all.insert(Wait { id, caller: *caller, was_crowded, ancestry })
    }

    /// `waits` are this queue's.
    #[inline]
    pub(super) fn leave(&self, waits: &mut Waits, key: usize, now: Moment) -> Wait {
        let wait = waits.all.remove(key);
        if waits.all.is_empty() {
            self.has_waits.store(false, Relaxed);
            waits.break_streak(now);
        }
        wait
    }
}

impl Waits {
    pub(super) fn next_id(&mut self) -> u64 {
        self.ids.next()
    }

    #[inline]
    pub(super) fn break_streak(&mut self, now: Moment) {
        self.count_long_streak(now);
        self.streak = if self.all.is_empty() { None } else { Some((now, false)) };
    }

    #[inline]
    pub(super) fn count_long_streak(&mut self, now: Moment) {
        if let Some((start, is_counted @ false)) = &mut self.streak
            && now.nanos_since(*start) >= Threshold::Waiting.nanos()
            && now.running_since(*start) >= Threshold::Waiting.get()
        {
            *is_counted = true;
            self.long_streaks += 1;
        }
    }
}
