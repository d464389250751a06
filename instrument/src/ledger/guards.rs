//! The drop guards that own every count, so that cancellation and panics cannot skew one.
//!
//! Each is two words, which travel in registers, and has no reference count: being counted in its
//! ledger is what keeps that ledger alive.

use std::{fmt, mem, ops::Deref, ptr::NonNull, sync::Arc, task::Waker, thread, time::Duration};

use super::{
    accounts::{Allowance, Entry, Ledger},
    caller::Caller,
    lock::Lock,
    statements::Statements,
    usage::Usage,
    view::Dirt,
};
use crate::{
    clock::{Moment, nanos},
    model::{CloseReason, Phase},
    stack::Location,
};

const KEPT: &str = "the pool took it back as it was";
const CLOSED: &str = "the pool closed it";

/// A guard's pointer to its ledger, or to a part that the ledger never lets go of.
///
/// Guards are made only through a pool's handle. The last handle leaves a reference with
/// [`Ledger::close`], and that is given up only when no guard is counted any more.
struct Counted<T>(NonNull<T>);

#[allow(unsafe_code)]
// SAFETY: it is a shared reference in all but lifetime.
unsafe impl<T: Sync> Send for Counted<T> {}

#[allow(unsafe_code)]
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Counted<T> {}

impl<T> Counted<T> {
    #[inline]
    fn to(shared: &Arc<T>) -> Self {
        Self(NonNull::from(&**shared))
    }
}

impl<T> Clone for Counted<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Counted<T> {}

impl<T> Deref for Counted<T> {
    type Target = T;

    #[inline]
    #[allow(unsafe_code)]
    fn deref(&self) -> &T {
        // SAFETY: see the type. No guard uses it after `end` has stopped counting that guard.
        unsafe { self.0.as_ref() }
    }
}

impl Counted<Lock<Ledger>> {
    /// A guard's last change. After the last guard of a pool without handles, the ledger goes.
    #[inline]
    fn end(self, uncount: impl FnOnce(&mut Ledger)) {
        let on_end = {
            let mut ledger = self.lock();
            uncount(&mut ledger);
            ledger.take_if_ended()
        };
        if let Some(on_end) = on_end {
            on_end();
        }
    }
}

/// Where a slot is.
#[derive(Clone, Copy)]
struct Place {
    ledger: Counted<Lock<Ledger>>,
    usage: Counted<Usage>,
}

impl Place {
    /// Takes a vacant slot, and lets `fill` say what it is.
    #[inline]
    fn occupy(shared: Counted<Lock<Ledger>>, fill: impl FnOnce(&mut Ledger, u32)) -> Self {
        let mut ledger = shared.lock();
        let slot = ledger.occupy();
        fill(&mut ledger, slot);
        Self { ledger: shared, usage: Counted::to(&ledger.entries[slot as usize].usage) }
    }

    #[inline]
    fn change<R>(self, change: impl FnOnce(&mut Ledger, u32) -> R) -> R {
        change(&mut self.ledger.lock(), self.usage.slot)
    }

    fn entry<R>(self, visit: impl FnOnce(&mut Entry) -> R) -> R {
        self.change(|ledger, slot| visit(&mut ledger.entries[slot as usize]))
    }

    fn dirty(self, dirt: Dirt, action: &'static str) {
        let now = Moment::now();
        self.change(|ledger, slot| ledger.dirty(slot, dirt, action, now));
    }
}

/// An acquire that counts as waiting. Dropping it counts as cancelled.
#[must_use]
pub struct Ask {
    ledger: Counted<Lock<Ledger>>,
    key: usize,
}

impl Ask {
    #[inline]
    pub(crate) fn new(ledger: &Arc<Lock<Ledger>>, caller: &Caller) -> Self {
        let key = ledger.lock().begin_wait(caller);
        ledger.expect_queueing();
        Self { ledger: Counted::to(ledger), key }
    }

    /// Passes on the duty to end the wait.
    #[inline]
    fn into_parts(self) -> (Counted<Lock<Ledger>>, usize) {
        let parts = (self.ledger, self.key);
        mem::forget(self);
        parts
    }

    /// It got a connection whose slot was not counted here.
    #[inline]
    pub fn granted(self) -> Checkout {
        let ((ledger, key), now) = (self.into_parts(), Moment::now());
        Checkout(Place::occupy(ledger, |ledger, slot| ledger.lend_to_waiter(slot, key, now)))
    }

    /// It got this slot, which must be of the same pool.
    #[inline]
    pub fn granted_slot(self, slot: Slot) -> Checkout {
        assert!(self.ledger.0 == slot.0.ledger.0, "a waiter got another pool's slot");
        let ((_, key), place, now) = (self.into_parts(), slot.into_place(), Moment::now());
        place.change(|ledger, slot| ledger.lend_to_waiter(slot, key, now));
        Checkout(place)
    }

    /// It ended with an error other than a timeout.
    pub fn failed(self) {
        let ((ledger, key), now) = (self.into_parts(), Moment::now());
        ledger.end(|ledger| ledger.abandon_wait(key, now));
    }

    pub(crate) fn caller(&self) -> Caller {
        self.ledger.lock().waits[self.key].caller
    }

    pub(crate) fn count_as_timed_out(self, now: Moment) {
        let (ledger, key) = self.into_parts();
        ledger.end(|ledger| {
            ledger.stats.timeouts += 1;
            ledger.abandon_wait(key, now);
        });
    }
}

impl Drop for Ask {
    fn drop(&mut self) {
        let now = Moment::now();
        self.ledger.end(|ledger| {
            ledger.note_cancelled(self.key, now);
            ledger.abandon_wait(self.key, now);
        });
    }
}

/// One slot, counted in its phase until dropped.
#[must_use]
pub struct Slot(Place);

/// Only a checkout makes a slot held, as only it has a holder.
#[inline]
fn unheld(phase: Phase) -> Option<Phase> {
    Some(if phase == Phase::Held { Phase::Untracked } else { phase })
}

impl Slot {
    pub(crate) fn new(ledger: &Arc<Lock<Ledger>>, phase: Phase, since: Moment) -> Self {
        Self(Place::occupy(Counted::to(ledger), |ledger, slot| {
            // A new connection is not to be blamed on whoever had its index before.
            if phase == Phase::Connecting {
                ledger.entries[slot as usize].borrower = None;
            }
            ledger.enter(slot, unheld(phase), since);
        }))
    }

    /// Passes on the duty to vacate it.
    #[inline]
    fn into_place(self) -> Place {
        let place = self.0;
        mem::forget(self);
        place
    }

    /// Moves to `phase`, and starts its age again.
    #[inline]
    pub fn enter(&mut self, phase: Phase) {
        self.enter_shared(phase);
    }

    /// The same, for a pool that has no `&mut`.
    #[inline]
    pub fn enter_shared(&self, phase: Phase) {
        let now = Moment::now();
        self.0.change(|ledger, slot| ledger.enter(slot, unheld(phase), now));
    }

    /// Records a checkout of this slot that did not wait.
    #[inline]
    pub fn lend(self, caller: &Caller) -> Checkout {
        let place = self.into_place();
        place.change(|ledger, slot| ledger.lend_at_once(slot, caller));
        Checkout(place)
    }

    /// The same for a caller that never queued, but took until now to get it.
    pub fn lend_late(self, caller: &Caller) -> Checkout {
        let (place, now) = (self.into_place(), Moment::now());
        place.change(|ledger, slot| ledger.lend_late(slot, caller, now));
        Checkout(place)
    }

    /// Its connection leaves the pool.
    pub fn count_closed(&self, reason: CloseReason) {
        *self.0.ledger.lock().stats.closed.entry(reason).or_default() += 1;
    }

    /// When it entered its phase.
    pub fn since(&self) -> Moment {
        self.0.entry(|entry| entry.since)
    }

    /// Notes the server's id of the connection's session.
    pub fn set_session(&mut self, session: i64) {
        self.0.entry(|entry| entry.session = Some(session));
    }

    /// The application's hook of this name runs from now on, or with `None`, has ended.
    pub fn set_hook(&self, hook: Option<&'static str>) {
        self.0.entry(|entry| entry.hook = hook);
    }

    /// Sets the record that the driver of this slot's connection writes to.
    pub fn set_statements(&self, statements: Statements) {
        self.0.usage.set_statements(statements);
    }

    /// As [`Checkout::dirty`], for what is found after the return. It blames the last borrower.
    pub fn dirty(&self, dirt: Dirt, action: &'static str) {
        self.0.dirty(dirt, action);
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let slot = self.0.usage.slot;
        self.0.ledger.end(|ledger| ledger.vacate(slot));
    }
}

/// A connection that is out. Dropping it counts as its return.
#[must_use]
pub struct Checkout(Place);

impl Checkout {
    #[inline]
    pub(crate) fn at_once(ledger: &Arc<Lock<Ledger>>, caller: &Caller) -> Self {
        Self(Place::occupy(Counted::to(ledger), |ledger, slot| ledger.lend_at_once(slot, caller)))
    }

    #[inline]
    pub(crate) fn late(ledger: &Arc<Lock<Ledger>>, caller: &Caller) -> Self {
        let now = Moment::now();
        Self(Place::occupy(Counted::to(ledger), |ledger, slot| ledger.lend_late(slot, caller, now)))
    }

    /// Notes a use of the connection, and by whom.
    #[inline]
    pub fn touch(&self, location: Location) {
        self.0.usage.touch(location);
    }

    /// The current task has the guard, and may be asked where it is. `waker` is that of its checkout.
    #[inline]
    pub fn follow_task(&self, waker: Option<&Waker>) {
        self.0.usage.follow_task(waker);
    }

    /// The record of its statements, for a pool that sees them itself.
    pub fn statements(&self) -> Statements {
        self.0.usage.statements()
    }

    /// Gives this hold a threshold of its own.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        self.0.entry(|entry| entry.allowance = Allowance::Nanos(nanos(threshold)));
    }

    /// Says that this hold is meant to last.
    pub fn mark_long_lived(&self) {
        self.0.entry(|entry| entry.allowance = Allowance::LongLived);
    }

    /// Raises `dirty-return`. `action` is what the pool did, such as "the pool rolled it back".
    pub fn dirty(&self, dirt: Dirt, action: &'static str) {
        self.0.dirty(dirt, action);
    }

    /// Ends the hold and keeps the slot counted, in `phase`. `None` if it was reclaimed.
    #[inline]
    pub fn give_back(self, phase: Phase) -> Option<Slot> {
        self.give_back_at(phase, Moment::now())
    }

    /// The same, with a reading of the clock that was just taken.
    #[inline]
    pub fn give_back_at(self, phase: Phase, now: Moment) -> Option<Slot> {
        let kept = Slot(self.0);
        mem::forget(self);
        let origin = kept.0.change(|ledger, slot| {
            let origin = ledger.end_hold(slot, now);
            if origin.is_some() {
                if thread::panicking() {
                    let action = if phase == Phase::Closing { CLOSED } else { KEPT };
                    ledger.dirty(slot, Dirt::Panicked, action, now);
                }
                ledger.enter(slot, unheld(phase), now);
            }
            origin
        });
        origin?.note_return();
        Some(kept)
    }

    /// A small number that no other slot of the pool has at the same time.
    pub fn slot_index(&self) -> u32 {
        self.0.usage.slot
    }
}

impl Drop for Checkout {
    #[inline]
    fn drop(&mut self) {
        let (slot, now) = (self.slot_index(), Moment::now());
        let mut origin = None;
        self.0.ledger.end(|ledger| {
            origin = ledger.end_hold(slot, now);
            if origin.is_some() && thread::panicking() {
                ledger.dirty(slot, Dirt::Panicked, KEPT, now);
            }
            ledger.vacate(slot);
        });
        if let Some(origin) = origin {
            origin.note_return();
        }
    }
}

impl fmt::Debug for Ask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ask").field(&self.key).finish()
    }
}

impl fmt::Debug for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Slot").field(&self.0.usage.slot).finish()
    }
}

impl fmt::Debug for Checkout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Checkout").field(&self.slot_index()).finish()
    }
}
