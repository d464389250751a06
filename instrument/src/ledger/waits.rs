//! The callers that wait.

use super::{
    accounts::{Ledger, Wait},
    caller::Caller,
    view::{Event, HoldView},
};
use crate::{clock::Moment, host::tasks, model::Phase, settings::Threshold};

impl Ledger {
    /// Whether there are more holders and waiters than slots.
    #[inline]
    fn is_crowded(&self, waiting: usize) -> bool {
        let busy = self.in_phase[Phase::Held as usize] + self.in_phase[Phase::Returning as usize];
        self.limits.max.is_some_and(|max| busy + self.marks.untracked + waiting > max)
    }

    #[inline]
    pub(super) fn begin_wait(&mut self, caller: &Caller) -> usize {
        let id = self.arrive(caller);
        let waiting = self.waits.len() + 1;
        let was_crowded = self.is_crowded(waiting);
        let key = self.waits.insert(Wait {
            id,
            caller: *caller,
            was_crowded,
            ancestry: tasks::ancestry(),
        });
        self.peak_waiting = self.peak_waiting.max(waiting);
        self.streak.get_or_insert((caller.time, false));
        key
    }

    #[inline]
    pub(super) fn abandon_wait(&mut self, key: usize, now: Moment) {
        self.waits.remove(key);
        if self.waits.is_empty() {
            self.break_streak(now);
        }
    }

    #[inline]
    fn break_streak(&mut self, now: Moment) {
        self.count_long_streak(now);
        self.streak = if self.waits.is_empty() { None } else { Some((now, false)) };
    }

    #[inline]
    pub(crate) fn count_long_streak(&mut self, now: Moment) {
        if let Some((start, is_counted @ false)) = &mut self.streak
            && now.nanos_since(*start) >= Threshold::Waiting.nanos()
            && now.running_since(*start) >= Threshold::Waiting.get()
        {
            *is_counted = true;
            self.stats.long_wait_streaks += 1;
        }
    }

    #[inline]
    pub(super) fn lend_to_waiter(&mut self, slot: u32, key: usize, now: Moment) {
        let wait = self.waits.remove(key);
        self.lend(slot, wait.id, &wait.caller, now);
        self.count_wait(slot, &wait.caller, wait.was_crowded, now);
    }

    /// For a caller that took until `now` without ever counting as a waiter.
    #[inline]
    pub(super) fn lend_late(&mut self, slot: u32, caller: &Caller, now: Moment) {
        let (id, was_crowded) = (self.arrive(caller), self.is_crowded(self.waits.len() + 1));
        self.last_spare = now;
        self.lend(slot, id, caller, now);
        self.count_wait(slot, caller, was_crowded, now);
    }

    #[inline]
    fn count_wait(&mut self, slot: u32, caller: &Caller, was_crowded: bool, now: Moment) {
        let waiting = self.waits.len();
        // Callers that only wait for a connect or a check can overlap for ever in a healthy pool.
        if self.streak.is_some() && (waiting == 0 || !self.is_crowded(waiting)) {
            self.break_streak(now);
        }
        let waited = now.nanos_since(caller.time);
        self.stats.wait.record(waited);
        if waited >= Threshold::SlowAcquire.nanos() {
            self.note_slow(slot, caller, was_crowded, now);
        }
    }

    #[cold]
    fn note_slow(&mut self, slot: u32, caller: &Caller, was_crowded: bool, now: Moment) {
        let waited = now.running_since(caller.time);
        if let Some(hold) =
            self.hold_view(slot, now).filter(|_| waited >= Threshold::SlowAcquire.get())
        {
            let event = Event::SlowAcquire { origin: caller.origin, was_crowded };
            self.note_of(event, HoldView { age: waited, ..hold });
        }
    }
}
