//! The lock of the checkout path, whose critical sections are a few dozen stores.

use std::{hint, thread, time::Duration};

use spin::mutex::{SpinMutex, SpinMutexGuard};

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
    #[inline(always)]
    pub fn lock(&self) -> LockGuard<'_, T> {
        match self.0.try_lock() {
            Some(guard) => guard,
            None => self.lock_contended(),
        }
    }

    #[cold]
    fn lock_contended(&self) -> LockGuard<'_, T> {
        let mut attempt = 0u32;
        loop {
            match attempt {
                // Long pauses let one core do a run of checkouts with the pool in its cache.
                ..3 => (0..128 << attempt).for_each(|_| hint::spin_loop()),
                3..12 => thread::yield_now(),
                _ => thread::sleep(Duration::from_micros(50)),
            }
            if !self.0.is_locked()
                && let Some(guard) = self.0.try_lock()
            {
                return guard;
            }
            attempt = attempt.saturating_add(1);
        }
    }
}
