//! The drop guards that own every count, so that cancellation and panics cannot skew one.
//!
//! Each is one or two words, which travel in registers: the processor stalls when it copies a
//! larger value that was just written field by field.

use std::{fmt, mem::ManuallyDrop, thread, time::Duration};

use super::{
    Caller, Diagnosis, LockGuard,
    book::{Allowance, Book},
    shelf::{Card, SharedBook},
};
use crate::{
    clock::{Moment, nanos},
    model::Phase,
    stack::Location,
};

/// What was wrong with a connection when it came back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Dirt {
    /// It was inside a transaction.
    OpenTransaction,
    /// Its session's settings were changed.
    ChangedSession,
    /// Its holder panicked.
    Panicked,
}

/// Unlocks after a ticket has ended. The last one of a pool without handles takes it off the list.
#[cold]
fn leave_pool_without_handles(mut book: LockGuard<'_, Book>) {
    let listing = book.take_listing_if_unused();
    drop(book);
    drop(listing);
}

/// An acquire that counts as waiting. Dropping it counts as cancelled.
#[must_use]
pub struct Ask {
    book: SharedBook,
    key: usize,
}

impl Ask {
    #[inline(always)]
    pub(super) fn new(book: SharedBook, caller: &Caller) -> Self {
        let key = book.lock().begin_wait(caller);
        book.expect_queueing();
        Self { book, key }
    }

    /// Passes on the duty to end the wait.
    #[inline(always)]
    fn end(self) -> (SharedBook, usize) {
        let parts = (self.book, self.key);
        let _ended = ManuallyDrop::new(self);
        parts
    }

    /// It got a connection whose slot was not counted here.
    #[inline]
    pub fn granted(self) -> Checkout {
        let ((shared, key), now) = (self.end(), Moment::now());
        let book = &mut *shared.lock();
        let card = book.occupy(shared);
        book.lend_to_waiter(card.slot, key, now);
        Checkout(card)
    }

    /// It got this slot.
    #[inline]
    pub fn granted_slot(self, slot: Slot) -> Checkout {
        let ((book, key), card, now) = (self.end(), slot.end(), Moment::now());
        book.lock().lend_to_waiter(card.slot, key, now);
        Checkout(card)
    }

    /// It ended with an error other than a timeout.
    pub fn failed(self) {
        let (book, key) = self.end();
        abandon(book.lock(), key, Moment::now());
    }

    /// It ran out of time. Reports that, and says why as far as is known without symbols.
    pub fn timed_out(self) -> Diagnosis {
        let (record, caller) = self.book.lock().waiter(self.key);
        let now = Moment::now();
        let diagnosis = record.time_out(&caller, now);
        let (book, key) = self.end();
        let mut book = book.lock();
        book.stats.timeouts += 1;
        abandon(book, key, now);
        diagnosis
    }
}

fn abandon(mut book: LockGuard<'_, Book>, key: usize, now: Moment) {
    book.abandon_wait(key, now);
    if book.listing.is_some() {
        leave_pool_without_handles(book);
    }
}

impl Drop for Ask {
    fn drop(&mut self) {
        let now = Moment::now();
        let mut book = self.book.lock();
        book.stats.cancelled += 1;
        abandon(book, self.key, now);
    }
}

/// One slot, counted in its phase until dropped.
#[must_use]
pub struct Slot(&'static Card);

/// Only a checkout makes a slot held, as only it has a holder.
#[inline(always)]
fn unheld(phase: Phase) -> Option<Phase> {
    Some(if let Phase::Held = phase { Phase::Untracked } else { phase })
}

impl Slot {
    pub(super) fn new(shared: SharedBook, phase: Phase, since: Moment) -> Self {
        let book = &mut *shared.lock();
        let card = book.occupy(shared);
        if let Phase::Connecting = phase {
            book.forget_borrower(card.slot);
        }
        book.enter(card.slot, unheld(phase), since);
        Self(card)
    }

    /// Passes on the duty to vacate it.
    #[inline(always)]
    fn end(self) -> &'static Card {
        let card = self.0;
        let _ended = ManuallyDrop::new(self);
        card
    }

    /// Moves to `phase`, and starts its age again.
    pub fn enter(&mut self, phase: Phase) {
        let now = Moment::now();
        self.0.book.lock().enter(self.0.slot, unheld(phase), now);
    }

    /// Records a checkout of this slot that did not wait.
    #[inline(always)]
    pub fn lend(self, caller: &Caller) -> Checkout {
        let card = self.end();
        card.book.lock().lend_at_once(card.slot, caller);
        Checkout(card)
    }

    /// The same for a caller that never queued, but took until now to get it.
    pub(crate) fn lend_late(self, caller: &Caller) -> Checkout {
        let (card, now) = (self.end(), Moment::now());
        card.book.lock().lend_late(card.slot, caller, now);
        Checkout(card)
    }

    /// When it entered its phase.
    pub(crate) fn since(&self) -> Moment {
        self.0.book.lock().since(self.0.slot)
    }

    /// Notes the server's id of the connection's session.
    pub fn set_session(&mut self, session: i64) {
        self.0.book.lock().set_session(self.0.slot, session);
    }

    /// As [`Checkout::dirty`], for what is found after the return. It blames the last borrower.
    pub fn dirty(&self, dirt: Dirt, action: &'static str) {
        let now = Moment::now();
        self.0.book.lock().dirty(self.0.slot, dirt, action, now);
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut book = self.0.book.lock();
        if book.vacate(self.0.slot) {
            leave_pool_without_handles(book);
        }
    }
}

const KEPT: &str = "the pool took it back as it was";
const CLOSED: &str = "the pool closed it";

/// A connection that is out. Dropping it counts as its return.
#[must_use]
pub struct Checkout(&'static Card);

impl Checkout {
    #[inline(always)]
    pub(super) fn at_once(shared: SharedBook, caller: &Caller) -> Self {
        let book = &mut *shared.lock();
        let card = book.occupy(shared);
        book.lend_at_once(card.slot, caller);
        Self(card)
    }

    #[inline(always)]
    pub(super) fn late(shared: SharedBook, caller: &Caller) -> Self {
        let now = Moment::now();
        let book = &mut *shared.lock();
        let card = book.occupy(shared);
        book.lend_late(card.slot, caller, now);
        Self(card)
    }

    /// Notes a use of the connection, and by whom.
    #[inline(always)]
    pub fn touch(&self, location: Location) {
        self.0.usage.touch(location);
    }

    /// Gives this hold a threshold of its own.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        self.0.book.lock().allow(self.0.slot, Allowance::Nanos(nanos(threshold)));
    }

    /// Says that this hold is meant to last.
    pub fn mark_long_lived(&self) {
        self.0.book.lock().allow(self.0.slot, Allowance::LongLived);
    }

    /// Raises `dirty-return`. `action` is what the pool did, such as "the pool rolled it back".
    pub fn dirty(&self, dirt: Dirt, action: &'static str) {
        let now = Moment::now();
        self.0.book.lock().dirty(self.0.slot, dirt, action, now);
    }

    /// Ends the hold and keeps the slot counted, in `phase`. `None` if it was reclaimed.
    #[inline]
    pub fn give_back(self, phase: Phase) -> Option<Slot> {
        self.give_back_at(phase, Moment::now())
    }

    /// The same, with a reading of the clock that was just taken.
    #[inline(always)]
    pub fn give_back_at(self, phase: Phase, now: Moment) -> Option<Slot> {
        let slot = Slot(self.0);
        let _ended = ManuallyDrop::new(self);
        let book = &mut *slot.0.book.lock();
        if !book.end_hold(slot.0.slot, now) {
            return None;
        }
        if thread::panicking() {
            let action = if let Phase::Closing = phase { CLOSED } else { KEPT };
            book.dirty(slot.0.slot, Dirt::Panicked, action, now);
        }
        book.enter(slot.0.slot, unheld(phase), now);
        Some(slot)
    }

    /// A small number that no other slot of the pool has at the same time.
    pub fn slot_index(&self) -> u32 {
        self.0.slot
    }
}

impl Drop for Checkout {
    #[inline]
    fn drop(&mut self) {
        let (slot, now) = (self.0.slot, Moment::now());
        let mut guard = self.0.book.lock();
        let book = &mut *guard;
        if book.end_hold(slot, now) && thread::panicking() {
            book.dirty(slot, Dirt::Panicked, KEPT, now);
        }
        if book.vacate(slot) {
            leave_pool_without_handles(guard);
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
        f.debug_tuple("Slot").field(&self.0.slot).finish()
    }
}

impl fmt::Debug for Checkout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Checkout").field(&self.0.slot).finish()
    }
}
