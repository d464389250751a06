//! The drop guards that own every count, so that cancellation and panics cannot skew one.
//!
//! Each is two words, which travel in registers, and has no reference count: being counted in its
//! ledger is what keeps that ledger alive.

use std::{fmt, mem, sync::Arc, task::Waker, thread, time::Duration};

use super::{
    caller::Caller,
    dirty::DirtyReason,
    entries::Allowance,
    place::{Counted, Place},
    shared::SharedLedger,
    statements::Statements,
    view::Deadline,
    waits::Wait,
    writer::News,
};
use crate::{
    clock::{Moment, nanos},
    host::tasks,
    model::{CloseReason, Phase},
    stack::{Location, Sighting},
};

const KEPT: &str = "the pool took it back as it was";
const CLOSED: &str = "the pool closed it";

/// An acquire that counts as waiting. Dropping it counts as cancelled.
#[must_use]
pub struct Ask {
    ledger: Counted<SharedLedger>,
    key: usize,
}

impl Ask {
    #[inline]
    pub(crate) fn new(ledger: &Arc<SharedLedger>, caller: &Caller) -> Self {
        Self { ledger: Counted::to(ledger), key: ledger.begin_wait(caller) }
    }

    /// Passes on the duty to end the wait.
    #[inline]
    fn into_parts(self) -> (Counted<SharedLedger>, usize) {
        let parts = (self.ledger, self.key);
        mem::forget(self);
        parts
    }

    /// It got a connection whose slot was not counted here.
    #[inline]
    pub fn granted(self) -> Checkout {
        let ((ledger, key), now) = (self.into_parts(), Moment::now());
        let (place, news) =
            ledger.occupy_for_waiter(key, now, |writer, news| (Place::of(ledger, writer), news));
        Checkout::lent(place, news)
    }

    /// It got this slot, which must be of the same pool.
    #[inline]
    pub fn granted_slot(self, slot: Slot) -> Checkout {
        assert!(self.ledger.0 == slot.0.ledger.0, "a waiter got another pool's slot");
        let ((_, key), mut place, now) = (self.into_parts(), slot.into_place(), Moment::now());
        let news =
            place.write(|writer| writer.lend_to_waiter(writer.common.queue.lock(), key, now));
        Checkout::lent(place, news)
    }

    /// It ended with an error other than a timeout.
    pub fn failed(self) {
        let ((ledger, key), now) = (self.into_parts(), Moment::now());
        ledger.end(|ledger| ledger.abandon_wait(key, now));
    }

    pub(crate) fn caller(&self) -> Caller {
        self.ledger.lock().common.queue.lock().all[self.key].caller
    }

    /// It ran out of time, which is a finding.
    pub fn timed_out(self) {
        let ((ledger, key), now) = (self.into_parts(), Moment::now());
        ledger.end(|ledger| {
            let caller = ledger.common.queue.lock().all[key].caller;
            ledger.stats.timeouts += 1;
            ledger.note_gave_up(caller, Deadline::Pools, now);
            ledger.abandon_wait(key, now);
        });
    }
}

impl Drop for Ask {
    fn drop(&mut self) {
        let now = Moment::now();
        self.ledger.end(|ledger| {
            let Wait { caller, was_crowded, .. } = ledger.common.queue.lock().all[self.key];
            ledger.note_cancelled(caller, was_crowded, now);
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
    pub(crate) fn new(ledger: &Arc<SharedLedger>, phase: Phase, since: Moment) -> Self {
        let (place, ()) = Place::occupy(ledger, |writer| {
            // A new connection is not to be blamed on whoever had its index before.
            if phase == Phase::Connecting {
                writer.entry.borrower = None;
            }
            writer.enter(unheld(phase), since);
        });
        Self(place)
    }

    /// Passes on the duty to vacate it.
    #[inline]
    fn into_place(self) -> Place {
        let place = self.0.moved();
        mem::forget(self);
        place
    }

    /// Moves to `phase`, and starts its age again.
    #[inline]
    pub fn enter(&mut self, phase: Phase) {
        let now = Moment::now();
        self.0.write(|writer| writer.enter(unheld(phase), now));
    }

    /// The same, but slower, for a pool that has no `&mut`.
    pub fn enter_shared(&self, phase: Phase) {
        let now = Moment::now();
        self.0.change(|ledger, slot| ledger.writer(slot).enter(unheld(phase), now));
    }

    /// It is under a health check. Most are over before the next view, so this takes no lock.
    #[inline]
    pub fn check_since(&mut self, since: Moment) {
        self.0.usage.set_check(Some(since));
    }

    /// Records a checkout of this slot that did not wait.
    #[inline]
    pub fn lend(self, caller: &Caller) -> Checkout {
        let mut place = self.into_place();
        let news = place.write(|writer| writer.lend_at_once(caller));
        Checkout::lent(place, news)
    }

    /// The same for a caller that never queued, but took until now to get it.
    pub fn lend_late(self, caller: &Caller) -> Checkout {
        let (mut place, now) = (self.into_place(), Moment::now());
        let news = place.write(|writer| writer.lend_late(caller, now));
        Checkout::lent(place, news)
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

    /// The hook that is running.
    pub fn hook(&self) -> Option<&'static str> {
        self.0.entry(|entry| entry.hook)
    }

    /// Sets the record that the driver of this slot's connection writes to.
    pub fn set_statements(&self, statements: Statements) {
        self.0.usage.set_statements(statements);
    }

    /// As [`Checkout::dirty`], for what is found after the return. It blames the last borrower.
    pub fn dirty(&self, reason: DirtyReason, action: &'static str) {
        self.0.dirty(reason, action);
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let slot = self.0.usage.slot;
        let vacated = self.0.write(|writer| {
            (!writer.common.is_closed && writer.entry.hook.is_none()).then(|| writer.vacate())
        });
        vacated.unwrap_or_else(|| self.0.ledger.end(|ledger| ledger.vacate(slot)));
    }
}

/// A connection that is out. Dropping it counts as its return.
#[must_use]
pub struct Checkout(Place);

impl Checkout {
    /// The guard of a checkout that has just been written down.
    #[inline]
    fn lent(place: Place, news: News) -> Self {
        if news != News::default() {
            place.change(|ledger, slot| ledger.note_news(slot, news));
        }
        Self(place)
    }

    #[inline]
    pub(crate) fn at_once(ledger: &Arc<SharedLedger>, caller: &Caller) -> Self {
        let (place, news) = Place::occupy(ledger, |writer| writer.lend_at_once(caller));
        Checkout::lent(place, news)
    }

    #[inline]
    pub(crate) fn late(ledger: &Arc<SharedLedger>, caller: &Caller) -> Self {
        let now = Moment::now();
        let (place, news) = Place::occupy(ledger, |writer| writer.lend_late(caller, now));
        Checkout::lent(place, news)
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

    /// Says how much of this hold its connection has spent on statements, just before it ends.
    #[inline]
    pub fn set_database_time(&self, nanos: u64) {
        self.0.usage.set_database_ns(nanos);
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
    pub fn dirty(&self, reason: DirtyReason, action: &'static str) {
        self.0.dirty(reason, action);
    }

    /// Ends the hold and keeps the slot counted, in `phase`. `None` if it was reclaimed.
    #[inline]
    pub fn give_back(self, phase: Phase) -> Option<Slot> {
        self.give_back_at(phase, Moment::now())
    }

    /// The same, with a reading of the clock that was just taken.
    #[inline]
    pub fn give_back_at(self, phase: Phase, now: Moment) -> Option<Slot> {
        let mut kept = Slot(self.0.moved());
        mem::forget(self);
        let origin = kept.0.end_ordinary_hold(now, |writer| writer.enter(unheld(phase), now));
        let origin = origin.or_else(|| {
            kept.0.change(|ledger, slot| {
                let origin = ledger.end_hold(slot, now)?;
                if thread::panicking() {
                    let action = if phase == Phase::Closing { CLOSED } else { KEPT };
                    ledger.dirty(slot, DirtyReason::Panicked, action, now);
                }
                ledger.writer(slot).enter(unheld(phase), now);
                Some(origin)
            })
        });
        origin?.note(Sighting::Return, tasks::link);
        Some(kept)
    }

    /// What its pool has [attached](crate::recorder::Recorder::attach).
    #[inline]
    pub fn attached<T: 'static>(&self) -> Option<&T> {
        self.0.ledger.attached.get()?.downcast_ref()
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
        let origin = self.0.end_ordinary_hold(now, |writer| writer.vacate()).or_else(|| {
            self.0.ledger.end(|ledger| {
                let origin = ledger.end_hold(slot, now);
                if origin.is_some() && thread::panicking() {
                    ledger.dirty(slot, DirtyReason::Panicked, KEPT, now);
                }
                ledger.vacate(slot);
                origin
            })
        });
        if let Some(origin) = origin {
            origin.note(Sighting::Return, tasks::link);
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
