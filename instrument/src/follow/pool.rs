//! Where observations wait for the watchdog.

use std::{cell::Cell, mem, sync::Weak};

use super::observation::{Class, Observation, Observations, Tally};
use crate::{
    clock::Moment,
    process::{Mutex, PerProcess},
    stack::Origin,
};

const MAX_WATCHED: usize = 16_384;

/// A pool whose holds are followed.
#[derive(Debug)]
pub(crate) struct FollowedPool {
    pub(super) id: u64,
    pub(crate) class: Class,
    /// The name of its connections' type.
    pub(crate) connection: &'static str,
    observations: Mutex<Observations>,
    /// The holds that may have to be reported without ever ending.
    watched: Mutex<Vec<Weak<dyn Unfinished>>>,
}

/// Why the unfinished holds are looked at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Review {
    Round,
    /// Nothing more will be learnt of them.
    Exit,
}

/// A hold that is looked at from time to time.
pub(super) trait Unfinished: Send + Sync {
    fn is_over(&self) -> bool;
    fn review(&self, review: Review, now: Moment);
}

impl FollowedPool {
    pub(crate) fn new(id: u64, built_at: Origin, connection: &'static str) -> Self {
        thread_local!(static BUILT: Cell<u32> = const { Cell::new(0) });
        let ordinal = BUILT.replace(BUILT.get().wrapping_add(1));
        let (observations, watched) = Default::default();
        Self { id, class: Class::Pool { built_at, ordinal }, connection, observations, watched }
    }

    pub(super) fn watch(&self, trail: Weak<dyn Unfinished>) {
        let mut watched = self.watched.lock();
        if watched.len() < MAX_WATCHED {
            watched.push(trail);
        }
    }

    pub(crate) fn review(&self, review: Review) {
        let mut trails = Vec::new();
        self.watched.lock().retain(|trail| {
            let live = trail.upgrade().filter(|trail| !trail.is_over());
            live.map(|trail| trails.push(trail)).is_some()
        });
        let now = Moment::now();
        trails.iter().for_each(|trail| trail.review(review, now));
    }

    pub(crate) fn has_observations(&self) -> bool {
        !self.observations.lock().all.is_empty()
    }

    pub(crate) fn forget_all(&self) {
        self.watched.lock().clear();
        self.take_observations();
    }

    pub(crate) fn take_observations(&self) -> Observations {
        mem::take(&mut self.observations.lock())
    }
}

fn of_locks() -> &'static Mutex<Observations> {
    static OF_LOCKS: PerProcess<Mutex<Observations>> = PerProcess::new();
    OF_LOCKS.get_or_init(Mutex::default)
}

/// Those in which no pool takes part.
pub(crate) fn take_lock_observations() -> Observations {
    mem::take(&mut of_locks().lock())
}

pub(super) fn observe(pool: Option<&FollowedPool>, observation: Observation, case: Tally) {
    pool.map_or(of_locks(), |pool| &pool.observations).lock().add(observation, case);
}
