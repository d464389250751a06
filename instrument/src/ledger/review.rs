//! Reading the ledger, and the upkeep that the watchdog does on each tick.

use std::{cmp::Reverse, collections::HashMap, ops::RangeInclusive, sync::Arc, time::Duration};

use super::{
    accounts::{CloseWait, Ledger, Marks},
    view::{
        Abandoned, ConnectTrouble, Demand, Event, Identity, Lifetimes, PoolView, Reclaimed, Tally,
        TransitView, WaitView,
    },
};
use crate::{
    clock::{Moment, nanos},
    host::{heartbeat::RuntimeId, tasks::Question},
    model::{CloseReason, Counts, Phase},
    settings::Threshold,
    stack::Lookup,
};

/// Demand is measured over one to two of these.
const DEMAND_WINDOW: Duration = Duration::from_secs(5);
/// Of a shorter hold or wait, nobody needs to know what it is doing.
const BRIEF: Duration = Duration::from_millis(200);
/// A timeout's view is taken this soon after it has dropped what hung.
const JUST_NOW: Duration = Duration::from_millis(100);
/// Of one pool, in one round.
const MAX_QUESTIONS: usize = 16;

impl Ledger {
    pub(crate) fn counts(&self) -> Counts {
        self.counts_and_unseen().0
    }

    /// Also gives the phase and number of the slots that only upstream's counts show.
    fn counts_and_unseen(&self) -> (Counts, Phase, usize) {
        let mut in_phase = self.total.sums.in_phase;
        let unseen_phase = match (self.is_handed_over, &self.connect_failures) {
            (true, _) => Phase::Untracked,
            (false, None) if !self.sees_checks => Phase::Validating,
            (false, _) => Phase::Connecting,
        };
        let mut unseen = 0;
        if let Some(upstream) = self.upstream {
            // Upstream was read a moment earlier, so what is seen here wins.
            in_phase[Phase::Idle as usize] = 0;
            let seen: usize = in_phase.iter().sum();
            let open = seen - in_phase[Phase::Connecting as usize];
            let room = self.common.limits.max.map_or(usize::MAX, |max| max.saturating_sub(seen));
            let idle = upstream.idle.min(upstream.total.saturating_sub(open)).min(room);
            unseen = upstream.total.saturating_sub(seen + idle);
            in_phase[Phase::Idle as usize] = idle;
            in_phase[unseen_phase as usize] += unseen;
        }
        let of = |phase: Phase| in_phase[phase as usize];
        let counts = Counts {
            max: self.common.limits.max,
            total: in_phase.iter().sum(),
            idle: of(Phase::Idle),
            held: of(Phase::Held),
            waiting: self.common.queue.lock().all.len(),
            connecting: of(Phase::Connecting),
            validating: of(Phase::Validating),
            returning: of(Phase::Returning),
            closing: of(Phase::Closing),
            untracked: of(Phase::Untracked),
        };
        (counts, unseen_phase, unseen)
    }

    /// Spares a pass over the entries that would find nothing.
    fn count_in(&self, is_wanted: impl Fn(Phase) -> bool) -> usize {
        let phases = Phase::ALL.iter().copied().filter(|phase| is_wanted(*phase));
        phases.map(|phase| self.total.sums.in_phase[phase as usize]).sum()
    }

    fn held_slots(&self) -> impl Iterator<Item = u32> {
        let slots = self.entries.iter();
        slots.filter(|(_, entry)| entry.phase == Some(Phase::Held)).map(|(slot, _)| slot)
    }

    /// Enters the health checks of which a guard has only left word.
    fn enter_checks(&mut self) {
        if self.count_in(|phase| phase != Phase::Held) == 0 {
            return;
        }
        for slot in 0..self.entries.len() as u32 {
            let entry = &self.entries[slot];
            if entry.phase.is_some_and(|phase| phase != Phase::Held)
                && let Some(since) = entry.usage.check()
            {
                self.writer(slot).enter(Some(Phase::Validating), since);
            }
        }
    }

    /// Comes before [`enter_checks`](Self::enter_checks), which forgets since when a slot was idle.
    fn free_for(&self, now: Moment) -> Duration {
        let is_idle = |phase| phase == Phase::Idle;
        if self.upstream.map_or(self.count_in(is_idle), |_| self.counts().idle) == 0 {
            return Duration::ZERO;
        }
        let waited = self.longest_wait(now);
        if self.upstream.is_some() || waited.is_zero() {
            // A drop-in sees no idle slot. Unless one came back meanwhile, it may have just been opened.
            let returned = now.running_since(self.total.sums.last_return);
            return if returned <= waited { returned } else { Duration::ZERO };
        }
        let idle = self.entries.iter().filter(|(_, entry)| entry.phase.is_some_and(is_idle));
        let each = idle.map(|(_, entry)| {
            let checked = entry.usage.check().map_or(Duration::ZERO, |it| now.running_since(it));
            now.running_since(entry.since).min(waited).saturating_sub(checked)
        });
        each.max().unwrap_or_default()
    }

    /// Unsorted, to keep the lock short: [`PoolView::sorted`] finishes it.
    pub(crate) fn view(
        &mut self,
        identity: Arc<Identity>,
        name: Arc<str>,
        now: Moment,
    ) -> PoolView {
        let free_for = self.free_for(now);
        self.enter_checks();
        let (counts, unseen_phase, unseen) = self.counts_and_unseen();
        let last_caller =
            self.total.sums.last_lent.and_then(|(_, slot)| self.entries[slot].borrower);
        let queue = self.common.queue.lock();
        let waits = queue.all.iter().map(|(_, wait)| WaitView {
            id: wait.id,
            origin: wait.caller.origin,
            owner: wait.caller.owner,
            lane: wait.caller.lane,
            runtime: wait.caller.runtime,
            ancestry: wait.ancestry,
            age: now.running_since(wait.caller.time),
        });
        let waits: Vec<_> = waits.collect();
        let longest_wait = waits.iter().map(|wait| wait.age).max().unwrap_or_default();
        let is_in_transit = |phase| !matches!(phase, Phase::Held | Phase::Idle);
        let transit = self.entries.iter().filter_map(|(slot, entry)| {
            let phase = entry.phase.filter(|phase| is_in_transit(*phase))?;
            let (age, borrower) = (now.running_since(entry.since), entry.borrower);
            let borrowed_before = borrower.map_or(Duration::MAX, |it| entry.since.since(it.time));
            Some(TransitView {
                slot: Some(slot),
                phase,
                age,
                borrower,
                borrowed_before,
                hook: entry.hook,
            })
        });
        let transit = transit.take(self.count_in(is_in_transit));
        let unseen_since = self.marks.unseen.filter(|_| !self.is_handed_over);
        let unseen = unseen_since.into_iter().flat_map(|(since, _)| {
            let (phase, age) = (unseen_phase, now.running_since(since));
            let borrowed_before = last_caller.map_or(Duration::MAX, |it| since.since(it.time));
            std::iter::repeat_n(
                TransitView {
                    slot: None,
                    phase,
                    age,
                    borrower: last_caller,
                    borrowed_before,
                    hook: None,
                },
                unseen,
            )
        });
        let dropped_hook = self.dropped_hook.filter(|&(_, _, ended)| now.since(ended) < JUST_NOW);
        let dropped_hook = dropped_hook.map(|(hook, began, _)| TransitView {
            slot: None,
            phase: Phase::Connecting,
            age: now.running_since(began),
            borrower: None,
            borrowed_before: Duration::MAX,
            hook: Some(hook),
        });
        let doings = self.held_slots().map(|slot| &self.entries[slot]).filter_map(|entry| {
            let is_worth_it = now.since(entry.since) >= BRIEF / 4 || self.is_overdue(entry, now);
            Some((entry.hold_id, is_worth_it.then(|| entry.usage.doing(entry.since, now))??))
        });
        let (window_start, before) = self.marks.traffic[0];
        let busiest = self.stats.origins.iter().filter(|_| counts.waiting > 0);
        let mut holds = Vec::with_capacity(counts.held);
        holds.extend(self.held_slots().filter_map(|slot| self.hold_view(slot, now)));
        PoolView {
            identity,
            name,
            counts,
            holds,
            waits,
            transit: transit.chain(dropped_hook).chain(unseen).collect(),
            wait_streak: queue.streak.map_or(Duration::ZERO, |(start, _)| now.running_since(start)),
            exhausted: if is_exhausted(&counts) {
                now.running_since(self.total.sums.last_spare)
            } else {
                Duration::ZERO
            },
            connect: self.connect_failures.as_ref().map(|run| ConnectTrouble {
                error: run.error.clone(),
                attempts: run.attempts,
                since_first: now.since(run.first),
                since_last: now.since(run.last),
            }),
            lifetimes: Lifetimes {
                opened: self.stats.opened,
                broken: self.stats.closed.get(&CloseReason::Broken).copied().unwrap_or(0),
            },
            demand: Demand {
                window: now.since(window_start),
                arrivals: self.total.sums.traffic.arrivals - before.arrivals,
                returns: self.total.sums.traffic.returns - before.returns,
                held: Duration::from_nanos(
                    self.total.sums.traffic.held_ns.wrapping_sub(before.held_ns),
                ),
                busiest: busiest.max_by_key(|stats| stats.slot_ns).and_then(|stats| stats.origin),
            },
            openers: self.openers.clone(),
            last_caller,
            doings: doings.collect(),
            since_last_return: now.since(self.total.sums.last_return),
            free_for,
            are_waits_brief: now.since(self.total.sums.last_return) < brief_wait()
                && self.marks.last_long_wait.is_none_or(|then| now.since(then) > DEMAND_WINDOW)
                && longest_wait < brief_wait(),
            is_closing: self.close_wait.is_some(),
        }
    }

    fn longest_wait(&self, now: Moment) -> Duration {
        let first = self.common.queue.lock().all.iter().map(|(_, wait)| wait.caller.time).min();
        first.map_or(Duration::ZERO, |time| now.running_since(time))
    }

    /// For the holders that a finding or a viewer is about to need, those of distinct stacks first.
    pub(crate) fn questions(&self, is_viewed: bool, now: Moment) -> Vec<Question> {
        let is_wanted = is_viewed || self.close_wait.is_some() || self.longest_wait(now) >= BRIEF;
        let held = self.held_slots().map(|slot| &self.entries[slot]);
        let mut held: Vec<_> = held
            .filter(|entry| {
                self.is_overdue(entry, now) || is_wanted && now.since(entry.since) >= BRIEF
            })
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
    pub(crate) fn upkeep(&mut self, now: Moment) -> HashMap<Event, Tally> {
        for slot in self.held_slots().collect::<Vec<_>>() {
            let entry = &self.entries[slot];
            let is_overdue = self.is_overdue(entry, now);
            let user = entry.usage.user().filter(|_| entry.usage.was_used_again());
            if let Some(user) = user.filter(|_| !entry.inner.is_empty()) {
                self.settle_inner(slot, user, now);
            }
            self.entries[slot].is_flagged |= is_overdue;
        }
        let mut waits = self.common.queue.lock();
        waits.count_long_streak(now);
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
        let Marks { traffic: [older, newer], .. } = &mut self.marks;
        if has_spare || now.since(newer.0) >= DEMAND_WINDOW {
            (*older, *newer) = (*newer, (now, self.total.sums.traffic));
        }
        self.common.untracked = counts.untracked;
        let unchanged =
            self.marks.unseen.filter(|&(_, returns)| returns == self.total.sums.traffic.returns);
        self.marks.unseen =
            (unseen > 0).then(|| unchanged.unwrap_or((now, self.total.sums.traffic.returns)));
        std::mem::take(&mut self.events)
    }

    /// A fault keeps callers waiting, so demand is measured afresh from `now`.
    pub(crate) fn restart_demand(&mut self, now: Moment) {
        (self.marks.traffic, self.common.last_fault) = ([(now, self.total.sums.traffic); 2], now);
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
        std::mem::replace(&mut waits.peak, waits.all.len())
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

    /// Whether a hold that began within `begun` is still out, and is not marked long-lived.
    pub(crate) fn has_hold_from(&self, begun: &RangeInclusive<Moment>) -> bool {
        !self.holds_from(begun).is_empty()
    }

    fn holds_from(&self, begun: &RangeInclusive<Moment>) -> Vec<u32> {
        let is_wanted = |&slot: &u32| {
            let hold = self.hold_view(slot, *begun.end());
            begun.contains(&self.entries[slot].since)
                && hold.is_some_and(|hold| hold.limit(Lookup::KnownOnly).is_some())
        };
        self.held_slots().filter(is_wanted).collect()
    }

    /// Notes the holds that began within `begun` as never returned, and gives their slots.
    pub(crate) fn abandon(
        &mut self,
        how: Abandoned,
        begun: &RangeInclusive<Moment>,
        now: Moment,
    ) -> Vec<u32> {
        let slots = self.holds_from(begun);
        for &slot in &slots {
            if let Some(caller) = self.entries[slot].borrower {
                let user = self.entries[slot].usage.user();
                let is_at_work = || {
                    caller.is_still_at_work() || user.is_some_and(|it| it.is_another_live_thread())
                };
                let is_under_way = how == Abandoned::AtExit && is_at_work();
                let how = if is_under_way { Abandoned::UnderWay } else { how };
                self.note(Event::Abandoned { origin: caller.origin, how }, slot, now);
            }
        }
        slots
    }

    pub(crate) fn reclaim(&mut self, age: Duration, now: Moment) -> Vec<Reclaimed> {
        let Some(begun) = now.0.checked_sub(nanos(age)) else { return Vec::new() };
        let slots = self.abandon(Abandoned::Reclaimed, &(Moment(0)..=Moment(begun)), now);
        let take_back = |slot| {
            self.entries[slot].inner.clear();
            self.end_hold(slot, now);
            self.writer(slot).enter(None, now);
            Reclaimed { slot, session: self.entries[slot].session }
        };
        slots.into_iter().map(take_back).collect()
    }
}

/// A queue in which nobody waits longer is no trouble.
fn brief_wait() -> Duration {
    (Threshold::SlowAcquire.get() / 5).min(Duration::from_secs(1))
}

fn is_exhausted(counts: &Counts) -> bool {
    counts.idle == 0 && counts.max.is_some_and(|max| max > 0 && counts.total >= max)
}

impl PoolView {
    pub(crate) fn sorted(mut self) -> Self {
        // These are large, and this way of sorting moves each only once.
        self.holds.sort_by_cached_key(|hold| Reverse(hold.age));
        self.waits.sort_by_cached_key(|wait| wait.id);
        self.transit.sort_by_key(|slot| Reverse(slot.age));
        // One caller can starve while others pass it.
        let oldest_wait = self.waits.first().map_or(Duration::ZERO, |wait| wait.age);
        self.wait_streak = self.wait_streak.max(oldest_wait);
        self
    }
}
