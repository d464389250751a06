//! A lock that threads take side by side, each in its stripe, and that one can also take whole.
//!
//! The holder of a stripe reads the shared value, and writes the stripe's own. Only the holder of
//! the gate and of every stripe writes the shared value. Stripes are made under the gate, so none
//! appears behind that holder's back. Lock order: the gate, then the stripes by number.
#![allow(unsafe_code)]

use std::{
    ops::{Deref, DerefMut},
    time::Instant,
};

use super::{Lock, LockGuard, STRIPES, Stripes, UnsafeCell, here, move_on};

/// What a stripe keeps.
pub(crate) trait Stripe {
    fn numbered(number: usize) -> Self;
}

/// A shared `T`, and an `S` for each stripe.
pub(crate) struct Striped<S, T> {
    stripes: Stripes<Lock<S>>,
    shared: UnsafeCell<T>,
    gate: Lock<()>,
}

// SAFETY: as for `RwLock<T>` beside `Mutex<S>`.
unsafe impl<S: Send, T: Send + Sync> Sync for Striped<S, T> {}

impl<S: Stripe, T> Striped<S, T> {
    pub(crate) fn new(shared: T) -> Self {
        Self { stripes: Stripes::default(), shared: UnsafeCell::new(shared), gate: Lock::new(()) }
    }

    /// Runs `work` in this thread's stripe. It must not block, or use this lock again.
    #[inline(always)]
    pub(crate) fn in_stripe<R>(&self, work: impl FnOnce(&mut S, &T) -> R) -> R {
        let stripe = self.stripes.get(here()).and_then(Lock::try_lock);
        let mut stripe = stripe.unwrap_or_else(|| self.find_stripe());
        // SAFETY: nobody has the whole while we have a stripe.
        self.shared.with(|shared| work(&mut stripe, unsafe { &*shared }))
    }

    #[cold]
    fn find_stripe(&self) -> LockGuard<'_, S> {
        // A holder of the whole is met in every stripe, and is no reason to move.
        if let Some(stripe) = self.stripes.get(here())
            && !self.gate.is_locked()
        {
            match stripe.try_lock() {
                Some(stripe) => return stripe,
                None => move_on(),
            }
        }
        let number = here();
        let make = || {
            let _gate = self.gate.lock();
            self.stripes.get_or_init(number, || Lock::new(S::numbered(number)))
        };
        self.stripes.get(number).unwrap_or_else(make).lock()
    }

    /// Takes the whole, unless `deadline` comes first, and shows each stripe to `gather`.
    pub(crate) fn whole(
        &self,
        deadline: Option<Instant>,
        mut gather: impl FnMut(&mut T, &mut S),
    ) -> Option<Whole<'_, S, T>> {
        let gate = self.gate.lock_before(deadline)?;
        let mut stripes = [const { None }; STRIPES];
        for (number, guard) in stripes.iter_mut().enumerate() {
            if let Some(stripe) = self.stripes.get(number) {
                *guard = Some(stripe.lock_before(deadline)?);
            }
        }
        for stripe in stripes.iter_mut().flatten() {
            // SAFETY: we have the whole.
            self.shared.with_mut(|shared| gather(unsafe { &mut *shared }, stripe));
        }
        Some(Whole { shared: &self.shared, _stripes: stripes, _gate: gate })
    }
}

/// The gate and every stripe.
pub(crate) struct Whole<'a, S, T> {
    shared: &'a UnsafeCell<T>,
    _stripes: [Option<LockGuard<'a, S>>; STRIPES],
    _gate: LockGuard<'a, ()>,
}

impl<S, T> Deref for Whole<'_, S, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: nobody else reaches it while this lives.
        self.shared.with(|shared| unsafe { &*shared })
    }
}

impl<S, T> DerefMut for Whole<'_, S, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above.
        self.shared.with_mut(|shared| unsafe { &mut *shared })
    }
}
