//! A static that a forked child does not inherit.
#![allow(unsafe_code)]

use std::{
    fmt,
    marker::PhantomData,
    ptr,
    sync::{
        OnceLock,
        atomic::{
            AtomicPtr,
            Ordering::{AcqRel, Acquire},
        },
    },
};

use super::fork;

/// A value made on first use in each process, for what rests on threads.
///
/// A child never drops its parent's value, which could wait for a thread that it does not have.
pub struct PerProcess<T: 'static> {
    /// Null, or leaked.
    place: AtomicPtr<Place<T>>,
    shares: PhantomData<OnceLock<T>>,
}

/// Every checkout reads one, so it shares its cache line with nothing that is written.
#[repr(align(64))]
struct Place<T> {
    generation: u64,
    value: OnceLock<T>,
}

impl<T> PerProcess<T> {
    /// One with no value yet.
    pub const fn new() -> Self {
        Self { place: AtomicPtr::new(ptr::null_mut()), shares: PhantomData }
    }

    /// This process's value, if it has made one.
    #[inline]
    pub fn get(&self) -> Option<&'static T> {
        Self::if_current(self.place.load(Acquire))?.value.get()
    }

    /// This process's value. Other threads wait while `make` runs.
    #[inline]
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &'static T {
        self.get().unwrap_or_else(|| self.current_place().value.get_or_init(make))
    }

    #[inline]
    fn if_current(place: *mut Place<T>) -> Option<&'static Place<T>> {
        // SAFETY: a stored pointer is null, or to a place that is never freed.
        unsafe { place.as_ref() }.filter(|place| place.generation == fork::generation())
    }

    #[cold]
    fn current_place(&self) -> &'static Place<T> {
        fork::watch();
        loop {
            let seen = self.place.load(Acquire);
            if let Some(place) = Self::if_current(seen) {
                return place;
            }
            let fresh = Place { generation: fork::generation(), value: OnceLock::new() };
            // The loser of a race leaks an empty place.
            let _ = self.place.compare_exchange(seen, Box::into_raw(fresh.into()), AcqRel, Acquire);
        }
    }
}

impl<T> Default for PerProcess<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for PerProcess<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PerProcess").finish_non_exhaustive()
    }
}
