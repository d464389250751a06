//! The drop guards that own every count, so that cancellation and panics cannot skew one.

use std::{fmt, thread, time::Duration};

use super::{Caller, Diagnosis, Ledger, book::Allowance, usage::Usage};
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

/// An acquire that has not ended. Dropping it counts as cancelled.
#[must_use]
pub struct Ask {
    /// `None` once it has ended.
    ledger: Option<Ledger>,
    caller: Caller,
    /// Its key among the waiters, once it has had to wait.
    waiting: Option<usize>,
}

impl Ask {
    #[inline(always)]
    pub(super) fn new(ledger: Ledger, caller: Caller) -> Self {
        Self { ledger: Some(ledger), caller, waiting: None }
    }

    #[inline(always)]
    pub(super) fn wait(&mut self) {
        if let (Some(ledger), None) = (&self.ledger, self.waiting) {
            self.waiting = Some(ledger.record().book.lock().begin_wait(&self.caller));
        }
    }

    #[inline(always)]
    fn end(&mut self) -> Ledger {
        self.ledger.take().expect("an ask ends once")
    }

    /// It got a connection whose slot was not counted here.
    #[inline]
    pub fn granted(mut self) -> Checkout {
        let ledger = self.end();
        let since = if self.waiting.is_some() { Moment::now() } else { self.caller.time };
        let mut book = ledger.record().book.lock();
        let index = book.occupy();
        let usage = match self.waiting {
            Some(key) => book.lend_to_waiter(index, key, since),
            None => book.lend_at_once(index, &self.caller),
        };
        drop(book);
        Checkout { slot: Slot { ledger, index: index as usize, since, usage: Some(usage) } }
    }

    /// It got this slot.
    #[inline]
    pub fn granted_slot(mut self, mut slot: Slot) -> Checkout {
        let _ledger = self.end();
        let Some(key) = self.waiting else { return slot.lend(self.caller) };
        slot.since = Moment::now();
        let usage = slot.ledger.record().book.lock().lend_to_waiter(slot.index(), key, slot.since);
        slot.usage = Some(usage);
        Checkout { slot }
    }

    /// It ended with an error other than a timeout.
    pub fn failed(mut self) {
        let ledger = self.end();
        if let Some(key) = self.waiting {
            ledger.record().book.lock().abandon_wait(key, Moment::now());
        }
    }

    /// It ran out of time. Reports that, and says why as far as is known without symbols.
    pub fn timed_out(mut self) -> Diagnosis {
        self.wait();
        let (ledger, now) = (self.end(), Moment::now());
        let diagnosis = ledger.record().time_out(&self.caller, now);
        let mut book = ledger.record().book.lock();
        book.stats.timeouts += 1;
        if let Some(key) = self.waiting {
            book.abandon_wait(key, now);
        }
        diagnosis
    }
}

impl Drop for Ask {
    #[inline]
    fn drop(&mut self) {
        if let (Some(ledger), Some(key)) = (&self.ledger, self.waiting) {
            let now = Moment::now();
            let mut book = ledger.record().book.lock();
            book.stats.cancelled += 1;
            book.abandon_wait(key, now);
        }
    }
}

/// One slot, counted in its phase until dropped.
#[must_use]
pub struct Slot {
    ledger: Ledger,
    /// Every field is a whole word: the processor stalls when it copies over narrower stores.
    index: usize,
    since: Moment,
    /// Set while it is held.
    usage: Option<&'static Usage>,
}

/// Only a checkout makes a slot held, as only it has a holder.
fn unheld(phase: Phase) -> Option<Phase> {
    Some(if matches!(phase, Phase::Held) { Phase::Untracked } else { phase })
}

impl Slot {
    pub(super) fn new(ledger: Ledger, phase: Phase, since: Moment) -> Self {
        let mut book = ledger.record().book.lock();
        let index = book.occupy();
        if matches!(phase, Phase::Connecting) {
            book.forget_borrower(index);
        }
        book.enter(index, unheld(phase), since);
        drop(book);
        Self { ledger, index: index as usize, since, usage: None }
    }

    /// Moves to `phase`, and starts its age again.
    pub fn enter(&mut self, phase: Phase) {
        self.since = Moment::now();
        self.ledger.record().book.lock().enter(self.index(), unheld(phase), self.since);
    }

    /// Records a checkout of this slot that did not wait.
    #[inline(always)]
    pub fn lend(mut self, caller: Caller) -> Checkout {
        let usage = self.ledger.record().book.lock().lend_at_once(self.index(), &caller);
        (self.since, self.usage) = (caller.time, Some(usage));
        Checkout { slot: self }
    }

    /// A small number that no other slot of the pool has at the same time.
    #[inline(always)]
    pub fn index(&self) -> u32 {
        self.index as u32
    }

    /// When it entered its phase.
    #[inline]
    pub fn since(&self) -> Moment {
        self.since
    }

    /// Notes the server's id of the connection's session.
    pub fn set_session(&mut self, session: i64) {
        self.ledger.record().book.lock().set_session(self.index(), session);
    }

    /// As [`Checkout::dirty`], for what is found after the return. It blames the last borrower.
    pub fn dirty(&self, dirt: Dirt, action: &'static str) {
        let now = Moment::now();
        self.ledger.record().book.lock().dirty(self.index(), dirt, action, now);
    }
}

const KEPT: &str = "the pool took it back as it was";
const CLOSED: &str = "the pool closed it";

impl Drop for Slot {
    #[inline]
    fn drop(&mut self) {
        if self.usage.is_none() {
            return self.ledger.record().book.lock().vacate(self.index());
        }
        let now = Moment::now();
        let mut book = self.ledger.record().book.lock();
        if book.end_hold(self.index(), now) && thread::panicking() {
            book.dirty(self.index(), Dirt::Panicked, KEPT, now);
        }
        book.vacate(self.index());
    }
}

/// A connection that is out. Dropping it counts as its return.
#[must_use]
pub struct Checkout {
    slot: Slot,
}

impl Checkout {
    /// Notes a use of the connection, and by whom.
    #[inline(always)]
    pub fn touch(&self, location: Location) {
        if let Some(usage) = self.slot.usage {
            usage.touch(location);
        }
    }

    /// Gives this hold a threshold of its own.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        self.allow(Allowance::Nanos(nanos(threshold)));
    }

    /// Says that this hold is meant to last.
    pub fn mark_long_lived(&self) {
        self.allow(Allowance::LongLived);
    }

    fn allow(&self, allowance: Allowance) {
        self.slot.ledger.record().book.lock().allow(self.slot.index(), allowance);
    }

    /// Raises `dirty-return`. `action` is what the pool did, such as "the pool rolled it back".
    pub fn dirty(&self, dirt: Dirt, action: &'static str) {
        self.slot.dirty(dirt, action);
    }

    /// Ends the hold and keeps the slot counted, in `phase`. `None` if it was reclaimed.
    #[inline(always)]
    pub fn give_back(self, phase: Phase) -> Option<Slot> {
        let mut slot = self.slot;
        (slot.since, slot.usage) = (Moment::now(), None);
        let mut book = slot.ledger.record().book.lock();
        if !book.end_hold(slot.index(), slot.since) {
            return None;
        }
        if thread::panicking() {
            let action = if matches!(phase, Phase::Closing) { CLOSED } else { KEPT };
            book.dirty(slot.index(), Dirt::Panicked, action, slot.since);
        }
        book.enter(slot.index(), unheld(phase), slot.since);
        drop(book);
        Some(slot)
    }

    /// Its [`Slot::index`].
    #[inline]
    pub fn slot_index(&self) -> u32 {
        self.slot.index()
    }
}

impl fmt::Debug for Ask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ask").field(self.caller.origin.location).finish()
    }
}

impl fmt::Debug for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Slot").field(&self.index()).finish()
    }
}

impl fmt::Debug for Checkout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Checkout").field(&self.slot.index()).finish()
    }
}
