//! The core's locks and stripes on loom's types, item for item, for models of the code that uses them.
#![allow(missing_docs, missing_debug_implementations)]

use std::{cell::Cell, sync::OnceLock, time::Instant};

pub use loom::sync::MutexGuard as LockGuard;
use loom::sync::{
    Mutex,
    atomic::{AtomicBool, Ordering},
};

pub const STRIPES: usize = 2;

loom::thread_local!(static HERE: Cell<usize> = Cell::new(0));

pub fn here() -> usize {
    HERE.with(Cell::get) % STRIPES
}

pub fn move_to(stripe: usize) {
    HERE.with(|here| here.set(stripe));
}

pub fn move_on() {
    move_to(here() + 1);
}

pub struct Lock<T>(Mutex<T>);

impl<T> Lock<T> {
    pub fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub fn lock(&self) -> LockGuard<'_, T> {
        self.0.lock().unwrap()
    }

    pub fn try_lock(&self) -> Option<LockGuard<'_, T>> {
        self.0.try_lock().ok()
    }

    pub fn is_locked(&self) -> bool {
        self.try_lock().is_none()
    }

    pub fn lock_before(&self, _: Option<Instant>) -> Option<LockGuard<'_, T>> {
        Some(self.lock())
    }
}

/// The flag shows loom what a `OnceLock` publishes.
pub struct Stripes<T>([(AtomicBool, OnceLock<T>); STRIPES]);

impl<T> Default for Stripes<T> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| (AtomicBool::new(false), OnceLock::new())))
    }
}

impl<T> Stripes<T> {
    pub fn get(&self, number: usize) -> Option<&T> {
        let (is_made, value) = &self.0[number];
        is_made.load(Ordering::Acquire).then(|| value.get())?
    }

    pub fn get_or_init(&self, number: usize, make: impl FnOnce() -> T) -> &T {
        let (is_made, value) = &self.0[number];
        let value = value.get_or_init(make);
        is_made.store(true, Ordering::Release);
        value
    }
}
