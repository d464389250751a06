//! What a holder tells its slot without taking the pool's lock.

use std::{
    panic,
    sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, Ordering::Relaxed},
};

use super::caller::OwnerId;
use crate::{clock::Moment, stack::Location};

/// The fields are independent hints, so a reader may see parts of two uses.
#[derive(Debug, Default)]
#[repr(align(64))]
pub(super) struct Usage {
    pub(super) slot: u32,
    /// Null until the first use.
    location: AtomicPtr<panic::Location<'static>>,
    time: AtomicU64,
    /// Zero until the first use.
    user: AtomicU64,
    /// Set by each use, and cleared by the book to learn of the next.
    is_fresh: AtomicBool,
}

impl Usage {
    pub(super) fn of_slot(slot: u32) -> Self {
        Self { slot, ..Self::default() }
    }

    #[inline]
    pub(super) fn reset(&self) {
        self.user.store(0, Relaxed);
    }

    #[inline]
    pub(super) fn touch(&self, location: Location) {
        self.location.store(location as *const _ as *mut _, Relaxed);
        self.time.store(Moment::recent().0, Relaxed);
        self.user.store(OwnerId::current().0, Relaxed);
        self.is_fresh.store(true, Relaxed);
    }

    #[inline]
    pub(super) fn user(&self) -> Option<OwnerId> {
        Some(self.user.load(Relaxed)).filter(|&user| user != 0).map(OwnerId)
    }

    #[allow(unsafe_code)]
    pub(super) fn last(&self) -> Option<(Location, Moment)> {
        self.user()?;
        // SAFETY: the pointer is null, or was made from a `&'static Location`.
        let location = unsafe { self.location.load(Relaxed).as_ref()? };
        Some((location, Moment(self.time.load(Relaxed))))
    }

    pub(super) fn await_next_use(&self) {
        self.is_fresh.store(false, Relaxed);
    }

    pub(super) fn was_used_again(&self) -> bool {
        self.is_fresh.load(Relaxed)
    }
}
