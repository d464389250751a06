//! A mutex that no forked child finds locked.

use std::{
    ops::{Deref, DerefMut},
    sync::{self, PoisonError},
};

use super::sections::{Section, Stay};

/// For everything off the checkout path. No foreign code runs under it, and a panic does not poison it.
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(sync::Mutex<T>);

pub(crate) struct MutexGuard<'a, T> {
    guard: sync::MutexGuard<'a, T>,
    /// Ends after the unlock.
    _stay: Stay,
}

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        let _stay = Section::Locked.enter();
        MutexGuard { guard: self.0.lock().unwrap_or_else(PoisonError::into_inner), _stay }
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}
