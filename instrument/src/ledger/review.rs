//! Reading the ledger: its counts, and a view.

use std::{cmp::Reverse, collections::HashMap, sync::Arc, time::Duration};

use super::{
    accounts::Ledger,
    unanswered::Unanswered,
    view::{
        ConnectTrouble, Demand, Doing, HoldView, Identity, Lifetimes, PoolView, TransitView,
        WaitView,
    },
    waits::Wait,
};
use crate::{
    clock::Moment,
    host::tasks,
    model::{CloseReason, Counts, Phase},
    settings::Threshold,
    stack::Origin,
};

/// Demand is measured over one to two of these.
pub(super) const DEMAND_WINDOW: Duration = Duration::from_secs(5);
/// Of a shorter hold, nobody needs to know what it is doing.
pub(super) const BRIEF: Duration = Duration::from_millis(20);
/// A timeout's view is taken this soon after it has dropped what hung.
const JUST_NOW: Duration = Duration::from_millis(100);

impl Ledger {
    pub(crate) fn counts(&self) -> Counts {
        self.counts_and_unseen().0
    }

    /// Also gives the phase and number of the slots that only upstream's counts show.
    pub(super) fn counts_and_unseen(&self) -> (Counts, Phase, usize) {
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
        // A library may give a slot to the next connection while the last one is still counted here.
        for phase in [Phase::Closing, Phase::Connecting, Phase::Returning, Phase::Validating] {
            let max = self.common.limits.max.unwrap_or(usize::MAX);
            let excess = in_phase.iter().sum::<usize>().saturating_sub(max);
            in_phase[phase as usize] = in_phase[phase as usize].saturating_sub(excess);
        }
        let of = |phase: Phase| in_phase[phase as usize];
        let counts = Counts {
            max: self.common.limits.max,
            total: in_phase.iter().sum(),
            idle: of(Phase::Idle),
            held: of(Phase::Held),
            waiting: self.common.queue.lock().all.len() + self.waits_at_gate().len(),
            connecting: of(Phase::Connecting),
            validating: of(Phase::Validating),
            returning: of(Phase::Returning),
            closing: of(Phase::Closing),
            untracked: of(Phase::Untracked),
        };
        (counts, unseen_phase, unseen)
    }

    /// Spares a pass over the entries that would find nothing.
    pub(super) fn count_in(&self, is_wanted: impl Fn(Phase) -> bool) -> usize {
        let phases = Phase::ALL.iter().copied().filter(|phase| is_wanted(*phase));
        phases.map(|phase| self.total.sums.in_phase[phase as usize]).sum()
    }

    pub(super) fn held_slots(&self) -> impl Iterator<Item = u32> {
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
        let all = queue.all.iter().map(|(_, wait)| (wait, false));
        let all = all.chain(self.waits_at_gate().map(|wait| (wait, true)));
        let waits = all.map(|(wait, is_at_gate): (&Wait, _)| WaitView {
            is_at_gate,
            id: wait.id,
            origin: wait.caller.origin,
            owner: wait.caller.owner,
            acquire: wait.caller.acquire,
            runtime: wait.caller.runtime,
            ancestry: wait.ancestry,
            age: now.running_since(wait.caller.time),
        });
        let waits: Vec<_> = waits.collect();
        let longest_wait = waits.iter().map(|wait| wait.age).max().unwrap_or_default();
        // A batch queues at a gate on purpose, for as long as that moves.
        let at_gate =
            self.waits_at_gate().next().map(|_| self.gate.since.max(self.total.sums.last_return));
        // One caller can starve while others pass it.
        let oldest = queue.all.iter().map(|(_, wait)| wait.caller.time).min();
        let streak =
            [queue.streak.map(|(start, _)| start), oldest, at_gate].into_iter().flatten().min();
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
                session: entry.session,
            })
        });
        let transit = transit.take(self.count_in(is_in_transit));
        let unseen_since = self.marks.unseen.filter(|_| !self.is_handed_over);
        let unseen = unseen_since.into_iter().flat_map(|since| {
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
                    session: None,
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
            session: None,
        });
        let is_busy = |phase| phase != Phase::Idle;
        let busy = self.entries.iter().filter(|(_, entry)| entry.phase.is_some_and(is_busy));
        let unanswered = busy
            .filter(|(_, entry)| cfg!(poolscope_woven) && now.since(entry.since) >= BRIEF)
            .filter_map(|(slot, entry)| Some((slot, entry.usage.unanswered(now)?)))
            .chain(self.behind_dropped_check(now));
        let (window_start, earlier_arrivals) = self.marks.window[0];
        let stacks = self.stats.origins.iter().take(match counts.waiting {
            0 if !is_exhausted(&counts) => 0,
            _ => usize::MAX,
        });
        let (holds, doings) = self.holds_and_doings(now);
        PoolView {
            identity,
            name,
            time: now,
            counts,
            holds,
            gate: (queue.all.is_empty() && !waits.is_empty()).then_some(self.gate.permits),
            waits,
            transit: transit.chain(dropped_hook).chain(unseen).collect(),
            wait_streak: streak.map_or(Duration::ZERO, |start| now.running_since(start)),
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
                arrivals: self.total.sums.arrivals - earlier_arrivals,
                by_stack: stacks.map(|stats| stats.totals.traffic(stats.origin)).collect(),
            },
            openers: self.openers.clone(),
            last_caller,
            doings,
            unanswered: unanswered.collect(),
            last_checkout: self.total.sums.last_lent.map(|(time, _)| time),
            since_last_return: now.since(self.total.sums.last_return),
            free_for,
            are_waits_brief: now.since(self.total.sums.last_return) < brief_wait()
                && self.marks.last_long_wait.is_none_or(|then| now.since(then) > DEMAND_WINDOW)
                && longest_wait < brief_wait(),
            is_closing: self.close_wait.is_some(),
        }
    }

    /// In one pass, as a large ledger does not fit the processor's cache.
    fn holds_and_doings(&self, now: Moment) -> (Vec<HoldView>, HashMap<u64, Doing>) {
        let mut holds = Vec::with_capacity(self.count_in(|phase| phase == Phase::Held));
        let mut doings = HashMap::new();
        for slot in self.held_slots() {
            let entry = &self.entries[slot];
            holds.extend(self.hold_view(slot, now));
            if (now.since(entry.since) >= BRIEF || self.is_overdue(entry, now))
                && let Some(doing) = entry.usage.doing(entry.since, now)
            {
                doings.insert(entry.hold_id, doing);
            }
        }
        (holds, doings)
    }

    /// bb8 puts a connection back when an acquire times out in its check, and a slot that was never lent stands for
    /// that check. Gives that slot, and what occupies the connection that has just come back.
    fn behind_dropped_check(&self, now: Moment) -> Option<(u32, Unanswered)> {
        let in_phase =
            |phase| self.entries.iter().filter(move |(_, entry)| entry.phase == Some(phase));
        let checks = self.count_in(|phase| cfg!(poolscope_woven) && phase == Phase::Validating);
        let (slot, _) =
            in_phase(Phase::Validating).take(checks).find(|(_, it)| it.borrower.is_none())?;
        let (_, last) = in_phase(Phase::Idle).max_by_key(|(_, entry)| entry.since)?;
        Some((slot, last.usage.unanswered(now)?))
    }

    pub(super) fn longest_wait(&self, now: Moment) -> Duration {
        let first = self.common.queue.lock().all.iter().map(|(_, wait)| wait.caller.time).min();
        let first = self.waits_at_gate().map(|wait| wait.caller.time).chain(first).min();
        first.map_or(Duration::ZERO, |time| now.running_since(time))
    }

    /// Each connection's session on the server, with the checkout that has it or last had it.
    pub(crate) fn sessions(&self) -> impl Iterator<Item = (i64, Origin)> {
        self.entries.iter().filter_map(|(_, entry)| Some((entry.session?, entry.borrower?.origin)))
    }
}

/// A queue in which nobody waits longer is no trouble.
pub(super) fn brief_wait() -> Duration {
    (Threshold::SlowAcquire.get() / 5).min(Duration::from_secs(1))
}

pub(super) fn is_exhausted(counts: &Counts) -> bool {
    counts.idle == 0 && counts.max.is_some_and(|max| max > 0 && counts.total >= max)
}

impl PoolView {
    pub(crate) fn sorted(mut self) -> Self {
        // These are large, and this way of sorting moves each only once.
        self.holds.sort_by_cached_key(|hold| Reverse(hold.age));
        self.waits.sort_by_cached_key(|wait| wait.id);
        self.transit.sort_by_key(|slot| Reverse(slot.age));
        for doing in self.doings.values_mut() {
            doing.unawaited_for = doing.task.and_then(|task| tasks::unawaited_for(task, self.time));
        }
        self
    }
}
