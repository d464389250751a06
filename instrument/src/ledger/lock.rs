//! The lock of the checkout path, whose critical sections are a few dozen stores.

use std::{
    hint,
    sync::{
        Arc,
        atomic::{AtomicU8, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use spin::mutex::{SpinMutex, SpinMutexGuard};

/// Unlocks when it is dropped.
pub type LockGuard<'a, T> = SpinMutexGuard<'a, T>;

/// Unlocking is a plain store, where a lock that wakes its waiters needs a second atomic operation.
///
/// So a waiter polls: it spins, then yields, then sleeps, which lets a descheduled holder finish.
/// Cache lines of its own keep it from slowing the readers of its neighbours.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct Lock<T> {
    /// How many more collisions are met with short pauses. A hint, so updates may be lost.
    prompt_turns: AtomicU8,
    mutex: SpinMutex<T>,
}

/// A lock that stays shut, with its value out of reach, until this is dropped.
pub(crate) struct Shut<T>(Arc<Lock<T>>);

impl<T> Shut<T> {
    /// `None` after a second: a signal handler may have interrupted the holder on this very thread.
    pub(crate) fn new(lock: Arc<Lock<T>>) -> Option<Self> {
        let began = Instant::now();
        while lock.mutex.try_lock().map(std::mem::forget).is_none() {
            (began.elapsed() < Duration::from_secs(1)).then(thread::yield_now)?;
        }
        Some(Self(lock))
    }
}

impl<T> Drop for Shut<T> {
    #[allow(unsafe_code)]
    fn drop(&mut self) {
        // SAFETY: `new` locked it, and forgot the guard.
        unsafe { self.0.mutex.force_unlock() }
    }
}

impl<T> Lock<T> {
    /// An open lock around `value`.
    pub const fn new(value: T) -> Self {
        Self { prompt_turns: AtomicU8::new(0), mutex: SpinMutex::new(value) }
    }

    /// Waits for the lock. Nothing that blocks may run under it.
    #[inline]
    pub fn lock(&self) -> LockGuard<'_, T> {
        match self.mutex.try_lock() {
            Some(guard) => guard,
            None => self.lock_contended(),
        }
    }

    /// Says that callers queue. Threads then spend most of their time scheduling, outside the
    /// lock, and one that paused for long would only idle its core.
    #[inline]
    pub fn expect_queueing(&self) {
        self.prompt_turns.store(8, Relaxed);
    }

    #[cold]
    fn lock_contended(&self) -> LockGuard<'_, T> {
        // Long pauses let one core do a run of checkouts with the pool in its cache.
        let prompt_turns = self.prompt_turns.load(Relaxed);
        let (spins, pause) = if prompt_turns > 0 { (256, 2) } else { (4, 256) };
        let mut attempt = 0u32;
        loop {
            match attempt.checked_sub(spins) {
                None => (0..pause).for_each(|_| hint::spin_loop()),
                Some(..9) => thread::yield_now(),
                Some(_) => thread::sleep(Duration::from_micros(50)),
            }
            if !self.mutex.is_locked()
                && let Some(guard) = self.mutex.try_lock()
            {
                self.prompt_turns.store(prompt_turns.saturating_sub(1), Relaxed);
                return guard;
            }
            attempt = attempt.saturating_add(1);
        }
    }
}
