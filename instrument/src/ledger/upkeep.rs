//! What the watchdog asks of a ledger, and does to it, on each tick.

use std::{collections::HashMap, time::Duration};

use super::{
    accounts::{CloseWait, Ledger},
    review::{BRIEF, DEMAND_WINDOW, brief_wait, is_exhausted},
    view::{Abandoned, Event, Tally},
};
use crate::{
    clock::Moment,
    host::{heartbeat::RuntimeId, tasks::Question},
    settings::Threshold,
};

/// Of one pool, in one round.
const MAX_QUESTIONS: usize = 16;
/// Of a shorter wait nobody needs to know the reason, nor does a viewer of a shorter hold.
const NOTICEABLE: Duration = Duration::from_millis(200);
/// Holds that end this soon after a long wait say nothing of ordinary times.
const AFTERMATH: Duration = Duration::from_secs(1);

impl Ledger {
    /// For the holders that a finding or a viewer is about to need, those of distinct stacks first.
    pub(crate) fn questions(&self, is_viewed: bool, now: Moment) -> Vec<Question> {
        let wanted_from = match self.longest_wait(now) {
            waited if waited >= NOTICEABLE => BRIEF,
            _ if is_viewed || self.close_wait.is_some() || is_exhausted(&self.counts()) => {
                NOTICEABLE
            }
            _ => Duration::MAX,
        };
        let held = self.held_slots().map(|slot| &self.entries[slot]);
        let mut held: Vec<_> = held
            .filter(|entry| self.is_overdue(entry, now) || now.since(entry.since) >= wanted_from)
            .collect();
        held.sort_by_key(|entry| entry.since);
        let mut ranks = HashMap::new();
        let mut rank = |origin| *ranks.entry(origin).and_modify(|rank| *rank += 1).or_insert(0);
        let mut held: Vec<_> = held
            .into_iter()
            .map(|entry| (rank(entry.borrower.map(|it| it.origin)), entry))
            .collect();
        held.sort_by_key(|(rank, _)| *rank);
        held.iter().filter_map(|(_, entry)| entry.usage.question(now)).take(MAX_QUESTIONS).collect()
    }

    /// Follows a [`view`](Self::view) under the same lock. Gives the events since the last call.
    ///
    /// The overdue holds count as reported from now on, if this round `reports_holds`.
    pub(crate) fn upkeep(&mut self, now: Moment, reports_holds: bool) -> HashMap<Event, Tally> {
        for slot in self.held_slots().collect::<Vec<_>>() {
            let entry = &self.entries[slot];
            let is_overdue = self.is_overdue(entry, now);
            if !entry.inner.is_empty()
                && let Some(user) = entry.usage.user().filter(|_| entry.usage.was_used_again())
            {
                self.settle_inner(slot, user, now);
            }
            self.entries[slot].is_flagged |= is_overdue && reports_holds;
        }
        let mut waits = self.common.queue.lock();
        waits.count_long_streak(now);
        // In a burst there seems to be room, while the first callers still check their connections.
        if self.common.is_crowded(1) {
            waits.all.iter_mut().for_each(|(_, wait)| wait.was_crowded = true);
        }
        if waits.all.is_empty() && waits.all.capacity() > 1_024 {
            waits.all.shrink_to_fit();
        }
        drop(waits);
        if self.longest_wait(now) >= brief_wait() {
            self.marks.last_long_wait = Some(now);
        }
        if let Some(CloseWait::Since(since)) = self.close_wait
            && now.running_since(since) >= Threshold::StuckSlot.get()
        {
            self.close_wait = Some(CloseWait::Reported);
            self.abandon(Abandoned::HoldsUpClose, &(Moment(0)..=since), now);
        }

        let (counts, _, unseen) = self.counts_and_unseen();
        let has_spare = !is_exhausted(&counts) && counts.waiting == 0;
        if !is_exhausted(&counts) {
            self.total.sums.last_spare = now;
        }
        let newer = self.marks.window[1];
        let moves_window = has_spare || now.since(newer.0) >= DEMAND_WINDOW;
        if moves_window {
            self.marks.window = [newer, (now, self.total.sums.arrivals)];
        }
        let was_calm = self.marks.last_long_wait.is_none_or(|then| now.since(then) > AFTERMATH);
        self.stats.origins.iter_mut().for_each(|it| it.totals.end_round(was_calm, moves_window));
        self.common.untracked = counts.untracked;
        let unchanged = self.marks.unseen.filter(|&since| since > self.total.sums.last_return);
        self.marks.unseen = (unseen > 0).then(|| unchanged.unwrap_or(now));
        std::mem::take(&mut self.events)
    }

    /// How many events found no room since the last call.
    pub(crate) fn take_lost_events(&mut self) -> u64 {
        std::mem::take(&mut self.lost_events)
    }

    /// For a forked child, whose parent reports them.
    pub(crate) fn forget_events(&mut self) {
        self.events.clear();
        self.gave_up.clear();
    }

    pub(crate) fn has_events(&self) -> bool {
        !self.events.is_empty() || !self.gave_up.is_empty()
    }

    /// The most waiters at once since the last call.
    pub(crate) fn take_peak_waiting(&mut self) -> usize {
        let waits = &mut *self.common.queue.lock();
        std::mem::replace(&mut waits.peak, waits.all.len()) + self.waits_at_gate().len()
    }

    /// How many runs of waiters have been long, with the one that goes on.
    pub(crate) fn long_wait_streaks(&self, now: Moment) -> u64 {
        let mut waits = self.common.queue.lock();
        waits.count_long_streak(now);
        waits.long_streaks
    }

    pub(crate) fn forget_openers(&mut self, gone: &[RuntimeId]) {
        self.openers.retain(|runtime| !gone.contains(runtime));
    }
}
