//! What is noted for the watchdog as it happens, since its next look would miss it.

use std::time::Duration;

use super::{
    accounts::Ledger,
    caller::{Caller, OwnerId},
    dirty::DirtyReason,
    entries::Entry,
    view::{Event, HoldView, Tally},
    writer::News,
};
use crate::{clock::Moment, settings::Threshold};

/// Distinct events between two ticks.
const MAX_EVENTS: usize = 1_024;
/// Distinct later acquires that one hold remembers.
const MAX_INNER: usize = 4;
/// A use this long after the checkout is a ping, and not part of taking a lock.
const PING_AFTER: Duration = Duration::from_millis(500);

impl Ledger {
    /// Follows the checkout of `slot`.
    pub(super) fn note_news(&mut self, slot: u32, news: News) {
        let Entry { borrower: Some(caller), since, .. } = self.entries[slot] else { return };
        if news.may_be_nested {
            self.note_inner(&caller);
        }
        let waited = since.running_since(caller.time);
        if let Some(was_crowded) = news.slow.filter(|_| waited >= Threshold::SlowAcquire.get())
            && let Some(hold) = self.hold_view(slot, since)
        {
            let event = Event::SlowAcquire { origin: caller.origin, was_crowded };
            self.note_of(event, HoldView { age: waited, ..hold });
        }
    }

    /// Notes an acquire on the holds that its owner has.
    pub(super) fn note_inner(&mut self, caller: &Caller) {
        for slot in self.common.owners.slots_of(caller.owner) {
            self.entries[slot].note_inner(caller);
        }
    }

    /// `seen_with` has the connection now. If that is who took it, the later acquires overlapped it.
    #[cold]
    pub(super) fn settle_inner(&mut self, slot: u32, seen_with: OwnerId, now: Moment) {
        let entry = &mut self.entries[slot];
        let mut inner = std::mem::take(&mut entry.inner);
        if let Some(outer) = entry.borrower
            && (outer.owner == seen_with || outer.owner.is_guessed())
            && entry.owner() == Some(outer.owner)
        {
            for &(inner, same_future) in &inner {
                let event = Event::AskedWhileHolding { outer: outer.origin, inner, same_future };
                self.note(event, slot, now);
            }
        }
        inner.clear();
        self.entries[slot].inner = inner;
    }

    /// Only the first reason of a hold is noted.
    #[cold]
    pub(crate) fn dirty(
        &mut self,
        slot: u32,
        reason: DirtyReason,
        action: &'static str,
        now: Moment,
    ) {
        let entry = &mut self.entries[slot];
        if let Some(Caller { origin, .. }) = entry.borrower
            && !std::mem::replace(&mut entry.is_dirty, true)
        {
            self.note(Event::Dirty { origin, reason, action }, slot, now);
        }
    }

    /// The hold's own entry may have been lent again, so a vacant one stands in for it.
    pub(crate) fn dirty_after_return(
        &mut self,
        borrower: Caller,
        reason: DirtyReason,
        action: &'static str,
    ) {
        let slot = self.take_vacant();
        let entry = &mut self.entries[slot];
        (entry.borrower, entry.since, entry.is_dirty) = (Some(borrower), borrower.time, false);
        entry.usage.reset();
        self.dirty(slot, reason, action, Moment::now());
        self.vacate(slot);
    }

    #[cold]
    pub(super) fn note(&mut self, event: Event, slot: u32, now: Moment) {
        if let Some(hold) = self.hold_view(slot, now) {
            self.note_of(event, hold);
        }
    }

    pub(super) fn note_of(&mut self, event: Event, hold: HoldView) {
        if let Some(tally) = self.events.get_mut(&event) {
            tally.count += 1;
            if hold.age > tally.longest.age {
                tally.longest = hold;
            }
        } else if self.events.len() < MAX_EVENTS {
            self.events.insert(event, Tally { count: 1, longest: hold });
        } else {
            self.lost_events += 1;
        }
    }

    pub(super) fn hold_view(&self, slot: u32, now: Moment) -> Option<HoldView> {
        let entry = &self.entries[slot];
        let caller = entry.borrower?;
        let last_use = entry.usage.last();
        Some(HoldView {
            id: entry.hold_id,
            slot,
            caller,
            owner: entry.owner()?.into(),
            age: now.running_since(entry.since),
            waited: entry.since.since(caller.time),
            threshold: self.common.threshold_of(entry).map(Duration::from_nanos),
            is_flagged: entry.is_flagged,
            last_use: last_use
                .map(|(location, at)| (location, now.running_since(at.max(entry.since)))),
            session: entry.session,
            tends_a_lock: last_use.is_some_and(|(_, at)| at.since(entry.since) >= PING_AFTER)
                && entry.usage.keeps_session_lock(entry.since, now),
        })
    }
}

impl Entry {
    /// The last to use the connection, else the one who took it.
    fn owner(&self) -> Option<OwnerId> {
        let taker = self.borrower?.owner;
        Some(self.usage.user().filter(|_| !taker.is_guessed()).unwrap_or(taker))
    }

    /// Equal stacks are a loop or siblings, and say nothing of nesting.
    fn note_inner(&mut self, &Caller { owner, origin, acquire, .. }: &Caller) {
        let outer = self.borrower.filter(|outer| outer.owner == owner && outer.origin != origin);
        let Some(outer) = outer else { return };
        let inner = (origin, outer.acquire.continues(acquire));
        if self.inner.len() < MAX_INNER && !self.inner.contains(&inner) {
            self.inner.push(inner);
            self.usage.await_next_use();
        }
    }
}
