//! The ordinary changes to one slot. Each is a few stores, to its entry and to a stripe.

use super::{
    caller::Caller,
    common::Common,
    entries::{Allowance, Entry},
    stats::FinishedHold,
    stripe::Stripe,
    waits::Waits,
};
use crate::{clock::Moment, model::Phase, settings::Threshold, stack::Origin, sync::LockGuard};

const TIMELINE_SHORTEST_NS: u64 = 10_000_000;

pub(super) struct Writer<'a> {
    pub(super) slot: u32,
    pub(super) entry: &'a mut Entry,
    pub(super) stripe: &'a mut Stripe,
    pub(super) common: &'a Common,
}

/// What a checkout has found that needs the whole ledger.
#[derive(Clone, Copy, Default, PartialEq)]
#[must_use]
pub(super) struct News {
    /// Its owner may hold a connection from another stack.
    pub(super) may_be_nested: bool,
    /// It was slow. Whether it had to queue, rather than wait for a connect or a check.
    pub(super) slow: Option<bool>,
}

impl Writer<'_> {
    #[inline(always)]
    pub(super) fn enter(&mut self, phase: Option<Phase>, now: Moment) {
        let is_busy = |phase| isize::from(matches!(phase, Some(Phase::Held | Phase::Returning)));
        let (left, in_phase) = (self.entry.phase, &mut self.stripe.sums.in_phase);
        if let Some(left) = left {
            in_phase[left as usize] = in_phase[left as usize].wrapping_sub(1);
        }
        if let Some(entered) = phase {
            in_phase[entered as usize] = in_phase[entered as usize].wrapping_add(1);
        }
        self.common.count_busy(self.stripe.number, is_busy(phase) - is_busy(left));
        (self.entry.phase, self.entry.since) = (phase, now);
        self.entry.usage.set_check(None);
    }

    #[inline(always)]
    pub(super) fn vacate(&mut self) {
        self.enter(None, Moment(0));
        self.entry.session = None;
        // The waiter who gets it may be on any thread.
        if self.stripe.vacant.is_some() || self.common.queue.is_crowded() {
            self.common.queue.lock().vacant.push(self.slot);
        } else {
            self.stripe.vacant = Some(self.slot);
        }
    }

    #[inline(always)]
    pub(super) fn lend_at_once(&mut self, caller: &Caller) -> News {
        self.stripe.durations.record_no_wait();
        News { may_be_nested: self.lend_on_arrival(caller, caller.time), slow: None }
    }

    /// For a caller that took until `now` without ever counting as a waiter.
    #[inline]
    pub(super) fn lend_late(&mut self, caller: &Caller, now: Moment) -> News {
        let may_be_nested = self.lend_on_arrival(caller, now);
        let (common, mut waiting) = (self.common, 0);
        if common.queue.has_waits() {
            waiting = self.pass(&mut common.queue.lock(), now);
        }
        let slow = self.count_wait(caller, now).then(|| common.is_crowded(waiting));
        News { may_be_nested, slow }
    }

    /// `waits` is let go of before the entry is filled in.
    #[inline]
    pub(super) fn lend_to_waiter(
        &mut self,
        mut waits: LockGuard<'_, Waits>,
        key: usize,
        now: Moment,
    ) -> News {
        self.enter(Some(Phase::Held), now);
        let wait = self.common.queue.leave(&mut waits, key, now);
        self.pass(&mut waits, now);
        drop(waits);
        self.fill(wait.id, &wait.caller, now);
        let slow = self.count_wait(&wait.caller, now).then_some(wait.was_crowded);
        News { may_be_nested: false, slow }
    }

    #[inline(always)]
    fn lend_on_arrival(&mut self, caller: &Caller, now: Moment) -> bool {
        self.enter(Some(Phase::Held), now);
        self.stripe.sums.arrivals += 1;
        self.stripe.sums.last_spare = now;
        let id = self.stripe.ids.next();
        self.fill(id, caller, now)
    }

    /// Says whether its owner may hold a connection from another stack.
    #[inline(always)]
    fn fill(&mut self, id: u64, caller: &Caller, now: Moment) -> bool {
        let may_be_nested = self.common.owners.insert(caller, self.slot, self.stripe.number);
        self.stripe.sums.last_lent = Some((now, self.slot));
        let entry = &mut *self.entry;
        entry.borrower = Some(*caller);
        entry.hold_id = id;
        entry.allowance = Allowance::Usual;
        entry.is_flagged = false;
        entry.is_dirty = false;
        entry.usage.reset();
        may_be_nested
    }

    /// A caller is served while others wait. Gives their number.
    #[inline]
    fn pass(&self, waits: &mut Waits, now: Moment) -> usize {
        let waiting = waits.all.len();
        // Callers that only wait for a connect or a check can overlap for ever in a healthy pool.
        if waiting > 0 && !self.common.is_crowded(waiting) {
            waits.break_streak(now);
        }
        waiting
    }

    /// Says whether it was slow.
    #[inline]
    fn count_wait(&mut self, caller: &Caller, now: Moment) -> bool {
        let waited = now.nanos_since(caller.time);
        self.stripe.durations.record_wait(caller.origin, waited);
        waited >= Threshold::SlowAcquire.nanos()
    }

    /// Whether the hold can end with no event, and without being the last thing in its ledger.
    #[inline(always)]
    pub(super) fn is_ordinary_return(&self, now: Moment) -> bool {
        let (entry, held_ns) = (&*self.entry, now.nanos_since(self.entry.since));
        entry.inner.is_empty()
            && !self.common.is_closed
            && self.common.threshold_of(entry).is_none_or(|limit| held_ns < limit)
    }

    /// Ends the hold; the caller then moves the slot on. Gives its origin, or `None` if it was reclaimed.
    #[inline(always)]
    pub(super) fn end_hold(&mut self, now: Moment) -> Option<Origin> {
        let (entry, slot, sums) = (&*self.entry, self.slot, &mut self.stripe.sums);
        let (Some(Phase::Held), Some(caller)) = (entry.phase, &entry.borrower) else {
            return None;
        };
        let (origin, held_ns) = (caller.origin, now.nanos_since(entry.since));
        self.common.owners.remove(caller.owner, slot);
        sums.last_return = now;
        let database_ns = if cfg!(poolscope_woven) { entry.usage.database_ns() } else { 0 };
        self.stripe.durations.record_hold(origin, held_ns, database_ns.min(held_ns));
        if held_ns >= TIMELINE_SHORTEST_NS {
            let id = entry.hold_id;
            self.common.add_to_timeline(FinishedHold { id, slot, origin, ended: now, held_ns });
        }
        Some(origin)
    }
}
