//! The lock of the checkout path, whose critical sections are a few dozen stores.

use std::{
    hint,
    ops::{Deref, DerefMut},
    thread,
    time::{Duration, Instant},
};

use spin::mutex::{SpinMutex, SpinMutexGuard};

/// Some ten microseconds' worth.
const SPINS: u32 = 512;
const YIELDS: u32 = 8;

/// Unlocks when it is dropped.
pub type LockGuard<'a, T> = SpinMutexGuard<'a, T>;

/// Unlocking is a plain store, where a lock that wakes its waiters needs a second atomic operation.
///
/// So a waiter polls: it spins, then yields, then sleeps, which lets a descheduled holder finish.
#[derive(Debug, Default)]
pub struct Lock<T>(SpinMutex<T>);

impl<T> Lock<T> {
    /// An open lock around `value`.
    pub const fn new(value: T) -> Self {
        Self(SpinMutex::new(value))
    }

    /// Waits for the lock. Nothing that blocks may run under it.
    #[inline]
    pub fn lock(&self) -> LockGuard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.lock_contended())
    }

    #[inline]
    pub(super) fn try_lock(&self) -> Option<LockGuard<'_, T>> {
        self.0.try_lock()
    }

    pub(super) fn is_locked(&self) -> bool {
        self.0.is_locked()
    }

    #[inline]
    pub(super) fn lock_before(&self, deadline: Option<Instant>) -> Option<LockGuard<'_, T>> {
        self.try_lock().or_else(|| self.poll_until(deadline))
    }

    #[cold]
    fn lock_contended(&self) -> LockGuard<'_, T> {
        self.poll_until(None).expect("there is no deadline")
    }

    #[cold]
    fn poll_until(&self, deadline: Option<Instant>) -> Option<LockGuard<'_, T>> {
        let mut attempt = 0u32;
        loop {
            match attempt.checked_sub(SPINS) {
                None => hint::spin_loop(),
                Some(..YIELDS) => thread::yield_now(),
                Some(_) if deadline.is_some_and(|it| it <= Instant::now()) => return None,
                Some(_) => thread::sleep(Duration::from_micros(50)),
            }
            if !self.is_locked()
                && let Some(guard) = self.try_lock()
            {
                return Some(guard);
            }
            attempt = attempt.saturating_add(1);
        }
    }
}

/// A value in cache lines of its own, so that writing it does not slow the readers of its neighbours.
#[derive(Debug, Default)]
#[repr(align(64))]
pub struct Apart<T>(pub T);

impl<T> Deref for Apart<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Apart<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}
