//! Tokio's mutexes, read-write locks and semaphores, which are all one semaphore inside.

use std::{
    cell::LazyCell,
    fmt, panic, ptr,
    sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    task::Waker,
};

use super::{
    actor::Point,
    holder::Holder,
    hooks,
    observation::{Class, Leaf, Observation, Tally},
    pool,
    trail::{Resource, Sighting},
};
use crate::stack::{self, Location};

/// A read-write lock has a permit for each of its possible readers. No real limit is this high.
const READERS: usize = 1 << 20;

// The values of `Lock::role`. Each higher one is a lock that is a class by itself.
const UNKNOWN: u32 = 0;
const OF_A_LIBRARY: u32 = 1;
const OF_A_CHANNEL: u32 = 2;
const OF_THE_APPLICATION: u32 = 3;

/// Lives in that semaphore.
pub struct Lock {
    made_at: Location,
    has_readers: bool,
    has_writer: AtomicBool,
    /// Read from `made_at` at its first use, as a constant can make one.
    role: AtomicU32,
}

impl Lock {
    /// For one that the caller's caller is making.
    #[inline]
    #[track_caller]
    pub const fn new(permits: usize) -> Self {
        Self {
            made_at: panic::Location::caller(),
            has_readers: permits > READERS,
            has_writer: AtomicBool::new(false),
            role: AtomicU32::new(UNKNOWN),
        }
    }

    fn role(&self) -> u32 {
        static INSTANCES: AtomicU32 = AtomicU32::new(0);
        if self.role.load(Relaxed) == UNKNOWN {
            let role = if stack::site_in_application(self.made_at).is_some() {
                OF_THE_APPLICATION
            } else if stack::is_in_standard_library(self.made_at) {
                INSTANCES.fetch_add(1, Relaxed) % (u32::MAX / 2) + OF_THE_APPLICATION + 1
            } else if self.made_at.file().ends_with("mpsc/bounded.rs") {
                OF_A_CHANNEL
            } else {
                OF_A_LIBRARY
            };
            let _ = self.role.compare_exchange(UNKNOWN, role, Relaxed, Relaxed);
        }
        self.role.load(Relaxed)
    }

    fn class(&self) -> Option<Class> {
        let Self { made_at, has_readers, .. } = *self;
        let instance = self.role().checked_sub(OF_THE_APPLICATION)?;
        Some(Class::Lock { made_at, instance, has_readers })
    }

    /// What a wait for it is. `None` for a library's own.
    pub fn leaf(&self) -> Option<Leaf> {
        match self.role() {
            OF_A_CHANNEL => Some(Leaf::Send),
            OF_THE_APPLICATION.. => Some(Leaf::Lock),
            _ => None,
        }
    }

    /// The current task has got `permits` of it. It has no `waker` if it only tried.
    pub fn taken(&self, permits: usize, waker: Option<&Waker>) {
        let Some(class) = self.class() else { return };
        if self.has_readers && permits > 1 && !self.has_writer.swap(true, Relaxed) {
            pool::observe(None, Observation::Wrote(class), Tally::default());
        }
        let resource = Resource::Lock(class, ptr::from_ref(self).addr());
        hooks::take(resource, Point::here(waker), waker.is_some());
    }

    /// The current task gives permits back.
    pub fn released(&self) {
        if self.role.load(Relaxed) < OF_THE_APPLICATION {
            return;
        }
        let address = ptr::from_ref(self).addr();
        Holder::if_any(|holder| {
            let held = holder.held();
            let mut trails = held.iter().rev().map(|held| &held.trail);
            if let Some(trail) = trails
                .find(|trail| matches!(trail.resource, Resource::Lock(_, at) if at == address))
            {
                let here = LazyCell::new(|| Point::here(None).origin);
                trail.sight(Some(&holder.actor), Sighting::Drop, || *here);
                trail.end();
            }
        });
    }
}

impl fmt::Debug for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
