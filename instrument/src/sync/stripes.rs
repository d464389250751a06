//! A value for each group of threads.
//!
//! All threads begin in the first stripe, and one that meets another there moves on to the next.
//! So a quiet program pays for one stripe, and the busy threads of another end up with one each.

use std::{cell::Cell, sync::OnceLock};

use super::lock::Apart;

/// How many there are.
pub const STRIPES: usize = 16;

thread_local!(static HERE: Cell<u8> = const { Cell::new(0) });

/// The number of this thread's stripe.
#[inline]
pub fn here() -> usize {
    usize::from(HERE.get()) % STRIPES
}

pub(super) fn move_on() {
    HERE.set(HERE.get().wrapping_add(1));
}

/// Each is made on first use.
#[derive(Debug)]
pub struct Stripes<T>([OnceLock<Box<Apart<T>>>; STRIPES]);

impl<T> Default for Stripes<T> {
    fn default() -> Self {
        Self([const { OnceLock::new() }; STRIPES])
    }
}

impl<T> Stripes<T> {
    /// The one of this number, if it has been made.
    #[inline]
    pub fn get(&self, number: usize) -> Option<&T> {
        self.0[number].get().map(|stripe| &stripe.0)
    }

    /// Other threads wait while `make` runs. Call it under a lock, if a forked child may use it.
    #[inline]
    pub fn get_or_init(&self, number: usize, make: impl FnOnce() -> T) -> &T {
        self.0[number].get_or_init(|| Box::new(Apart(make())))
    }
}
