//! One pool's slots and waiters, behind one lock.
//!
//! Every change is a few stores. Whatever takes longer is in [`review`], for the watchdog.

mod review;

use std::{collections::HashMap, sync::Arc, time::Duration};

use slab::Slab;

use super::{
    Caller, Dirt, UpstreamCounts,
    caller::{Lane, OwnerId},
    owners::Owners,
    stats::{FinishedHold, Stats},
    usage::Usage,
    view::{Event, HoldView, Tally},
};
use crate::{
    Threshold,
    clock::{Moment, nanos},
    model::Phase,
    report,
    runtimes::RuntimeId,
    stack::Origin,
};

/// Distinct events between two ticks.
const MAX_EVENTS: usize = 1_024;
/// Distinct later acquires that one hold remembers.
const MAX_INNER: usize = 4;
const MAX_OPENERS: usize = 64;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Limits {
    pub(crate) max: Option<usize>,
    pub(crate) min: usize,
    pub(crate) max_idle: Option<usize>,
}

/// Which threshold a hold has.
#[derive(Debug, Clone, Copy)]
pub(super) enum Allowance {
    Usual,
    Nanos(u64),
    LongLived,
}

struct Entry {
    /// `None` when vacant or reclaimed.
    phase: Option<Phase>,
    since: Moment,
    session: Option<i64>,
    /// The holder, or the last one.
    borrower: Option<Caller>,
    hold_id: u64,
    allowance: Allowance,
    is_flagged: bool,
    is_dirty: bool,
    /// Acquires that the holder's owner made later, and whether each was in the same lane.
    inner: Vec<(Origin, bool)>,
    usage: &'static Usage,
}

struct Wait {
    id: u64,
    caller: Caller,
    was_crowded: bool,
}

struct ConnectFailures {
    error: Arc<str>,
    attempts: u64,
    first: Moment,
    last: Moment,
}

/// Running sums. The difference of two is the traffic between them.
#[derive(Clone, Copy, Default)]
struct Traffic {
    /// Also the last id given to a checkout or waiter.
    arrivals: u64,
    returns: u64,
    held_ns: u64,
}

#[derive(Default)]
pub(crate) struct Book {
    pub(crate) limits: Limits,
    pub(super) hold_threshold: Option<u64>,
    pub(super) is_handed_over: bool,
    pub(super) sees_checks: bool,
    /// As of the last time that it was asked.
    pub(super) upstream: Option<UpstreamCounts>,
    pub(crate) stats: Stats,

    entries: Vec<Entry>,
    vacant: Vec<u32>,
    /// Counts `entries` by phase.
    in_phase: [usize; Phase::ALL.len()],
    /// Holds exactly the entries that are held.
    owners: Owners,
    last_lent: Option<u32>,
    /// The last time that a caller got a connection at once, or the watchdog saw room.
    last_spare: Moment,

    waits: Slab<Wait>,
    /// When the current run of waiters began, and whether it has been counted as long.
    streak: Option<(Moment, bool)>,
    peak_waiting: usize,

    traffic: Traffic,
    events: HashMap<Event, Tally>,
    connect_failures: Option<ConnectFailures>,
    openers: Vec<RuntimeId>,
    marks: review::Marks,
}

impl Drop for Book {
    fn drop(&mut self) {
        Usage::recycle(self.entries.iter().map(|entry| entry.usage));
    }
}

impl Book {
    pub(super) fn new(limits: Limits, hold_threshold: Option<Duration>, now: Moment) -> Self {
        let mut book = Self::default();
        (book.limits, book.hold_threshold) = (limits, hold_threshold.map(nanos));
        (book.last_spare, book.marks) = (now, review::Marks::at(now));
        book
    }

    /// A slot in no phase yet.
    #[inline(always)]
    pub(super) fn occupy(&mut self) -> u32 {
        match self.vacant.pop() {
            Some(slot) => slot,
            None => self.grow(),
        }
    }

    #[cold]
    fn grow(&mut self) -> u32 {
        self.owners.grow();
        self.entries.push(Entry {
            phase: None,
            since: Moment::default(),
            session: None,
            borrower: None,
            hold_id: 0,
            allowance: Allowance::Usual,
            is_flagged: false,
            is_dirty: false,
            inner: Vec::new(),
            usage: Usage::obtain(),
        });
        self.entries.len() as u32 - 1
    }

    #[inline(always)]
    pub(super) fn enter(&mut self, slot: u32, phase: Option<Phase>, now: Moment) {
        let entry = &mut self.entries[slot as usize];
        if let Some(left) = entry.phase {
            self.in_phase[left as usize] -= 1;
        }
        if let Some(entered) = phase {
            self.in_phase[entered as usize] += 1;
        }
        (entry.phase, entry.since) = (phase, now);
    }

    #[inline(always)]
    pub(super) fn vacate(&mut self, slot: u32) {
        self.enter(slot, None, Moment(0));
        self.entries[slot as usize].session = None;
        self.vacant.push(slot);
    }

    /// So that a new connection is not blamed on whoever had its index before.
    pub(super) fn forget_borrower(&mut self, slot: u32) {
        self.entries[slot as usize].borrower = None;
    }

    pub(super) fn set_session(&mut self, slot: u32, session: i64) {
        self.entries[slot as usize].session = Some(session);
    }

    pub(super) fn allow(&mut self, slot: u32, allowance: Allowance) {
        self.entries[slot as usize].allowance = allowance;
    }

    /// Gives the acquire its id, and notes it on the holds that its owner has.
    #[inline(always)]
    fn arrive(&mut self, caller: &Caller) -> u64 {
        if !matches!(caller.lane, Lane::Trying) {
            let entries = &mut self.entries;
            self.owners.each(caller.owner, |slot| entries[slot as usize].note_inner(caller));
        }
        self.traffic.arrivals += 1;
        self.traffic.arrivals
    }

    /// Whether there are more holders and waiters than slots.
    #[inline(always)]
    fn is_crowded(&self) -> bool {
        let busy = self.in_phase[Phase::Held as usize] + self.in_phase[Phase::Returning as usize];
        match self.limits.max {
            Some(max) => busy + self.marks.untracked + self.waits.len() > max,
            None => false,
        }
    }

    #[inline]
    pub(super) fn begin_wait(&mut self, caller: &Caller) -> usize {
        let id = self.arrive(caller);
        let key = self.waits.insert(Wait { id, caller: *caller, was_crowded: false });
        self.waits[key].was_crowded = self.is_crowded();
        self.peak_waiting = self.peak_waiting.max(self.waits.len());
        if self.streak.is_none() {
            self.streak = Some((caller.time, false));
        }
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
        {
            *is_counted = true;
            self.stats.long_wait_streaks += 1;
        }
    }

    #[inline(always)]
    pub(super) fn lend_at_once(&mut self, slot: u32, caller: &Caller) -> &'static Usage {
        let id = self.arrive(caller);
        self.stats.wait.record(0);
        self.last_spare = caller.time;
        self.lend(slot, id, caller, caller.time)
    }

    #[inline]
    pub(super) fn lend_to_waiter(&mut self, slot: u32, key: usize, now: Moment) -> &'static Usage {
        let Wait { id, caller, was_crowded } = self.waits.remove(key);
        let usage = self.lend(slot, id, &caller, now);
        // Callers that only wait for a connect or a check can overlap for ever in a healthy pool.
        if self.waits.is_empty() || !self.is_crowded() {
            self.break_streak(now);
        }
        let waited = now.nanos_since(caller.time);
        self.stats.wait.record(waited);
        if waited >= Threshold::SlowAcquire.nanos() {
            let event = Event::SlowAcquire { origin: caller.origin, was_crowded };
            self.note(event, slot, now.plus(Duration::from_nanos(waited)));
        }
        usage
    }

    #[inline(always)]
    fn lend(&mut self, slot: u32, id: u64, caller: &Caller, now: Moment) -> &'static Usage {
        self.enter(slot, Some(Phase::Held), now);
        self.owners.insert(caller.owner, slot);
        self.last_lent = Some(slot);
        let entry = &mut self.entries[slot as usize];
        (entry.borrower, entry.hold_id, entry.allowance) = (Some(*caller), id, Allowance::Usual);
        (entry.is_flagged, entry.is_dirty) = (false, false);
        entry.usage.reset();
        entry.usage
    }

    /// Ends the hold; the caller then moves the slot on. False if it was reclaimed.
    #[inline(always)]
    pub(super) fn end_hold(&mut self, slot: u32, now: Moment) -> bool {
        let entry = &self.entries[slot as usize];
        let (Some(Phase::Held), Some(caller)) = (entry.phase, &entry.borrower) else {
            return false;
        };
        let (origin, was_flagged) = (caller.origin, entry.is_flagged);
        let (id, held_ns) = (entry.hold_id, now.nanos_since(entry.since));
        let is_long = matches!(self.threshold_of(entry), Some(limit) if held_ns >= limit);
        if !entry.inner.is_empty() {
            self.settle_inner(slot, OwnerId::current(), now);
        }
        if is_long {
            self.note(Event::LongHoldEnded { origin, was_flagged }, slot, now);
        }
        self.owners.remove(slot);
        if now.0 - held_ns >= self.marks.last_fault.0 {
            self.traffic.returns += 1;
            self.traffic.held_ns = self.traffic.held_ns.wrapping_add(held_ns);
        }
        self.stats.finish(FinishedHold { id, slot, origin, ended: now, held_ns });
        true
    }

    #[inline(always)]
    fn threshold_of(&self, entry: &Entry) -> Option<u64> {
        match entry.allowance {
            Allowance::Usual => Some(self.usual_threshold()),
            Allowance::Nanos(limit) => Some(limit),
            Allowance::LongLived => None,
        }
    }

    #[inline(always)]
    pub(crate) fn usual_threshold(&self) -> u64 {
        match self.hold_threshold {
            Some(limit) => limit,
            None => Threshold::Hold.nanos(),
        }
    }

    /// `seen_with` has the connection now. If that is who took it, the later acquires overlapped it.
    #[cold]
    fn settle_inner(&mut self, slot: u32, seen_with: OwnerId, now: Moment) {
        let entry = &mut self.entries[slot as usize];
        let mut inner = std::mem::take(&mut entry.inner);
        if let Some(outer) = entry.borrower
            && outer.owner == seen_with
            && !entry.has_moved()
        {
            for &(inner, same_lane) in &inner {
                let event = Event::AskedWhileHolding { outer: outer.origin, inner, same_lane };
                self.note(event, slot, now);
            }
        }
        inner.clear();
        self.entries[slot as usize].inner = inner;
    }

    /// Only a hold's first dirt is noted.
    #[cold]
    pub(super) fn dirty(&mut self, slot: u32, dirt: Dirt, action: &'static str, now: Moment) {
        let entry = &mut self.entries[slot as usize];
        if let Some(Caller { origin, .. }) = entry.borrower
            && !std::mem::replace(&mut entry.is_dirty, true)
        {
            self.note(Event::Dirty { origin, dirt, action }, slot, now);
        }
    }

    /// The hold's own entry may have been lent again, so a vacant one stands in for it.
    pub(super) fn dirty_after_return(
        &mut self,
        borrower: Caller,
        dirt: Dirt,
        action: &'static str,
        now: Moment,
    ) {
        let slot = self.occupy();
        let entry = &mut self.entries[slot as usize];
        (entry.borrower, entry.since, entry.is_dirty) = (Some(borrower), borrower.time, false);
        entry.usage.reset();
        self.dirty(slot, dirt, action, now);
        self.vacate(slot);
    }

    #[cold]
    fn note(&mut self, event: Event, slot: u32, now: Moment) {
        let Some(hold) = self.hold_view(slot, now) else { return };
        if let Some(tally) = self.events.get_mut(&event) {
            tally.count += 1;
            if hold.age > tally.longest.age {
                tally.longest = hold;
            }
        } else if self.events.len() < MAX_EVENTS {
            self.events.insert(event, Tally { count: 1, longest: hold });
        } else {
            report::count_dropped(1);
        }
    }

    fn hold_view(&self, slot: u32, now: Moment) -> Option<HoldView> {
        let entry = &self.entries[slot as usize];
        let caller = entry.borrower?;
        let last_use = entry.usage.last();
        Some(HoldView {
            id: entry.hold_id,
            slot,
            caller,
            owner: entry.usage.user().unwrap_or(caller.owner).into(),
            age: now.since(entry.since),
            threshold: self.threshold_of(entry).map(Duration::from_nanos),
            is_flagged: entry.is_flagged,
            last_use: last_use.map(|(location, at)| (location, now.since(at.max(entry.since)))),
            session: entry.session,
        })
    }

    pub(super) fn connected(&mut self, took: Option<Duration>, runtime: Option<RuntimeId>) {
        self.stats.opened += 1;
        self.connect_failures = None;
        if let Some(took) = took {
            self.stats.connect.record(nanos(took));
        }
        if self.openers.len() < MAX_OPENERS {
            self.openers.extend(runtime.filter(|runtime| !self.openers.contains(runtime)));
        }
    }

    pub(super) fn connect_failed(&mut self, error: Arc<str>, now: Moment) {
        self.stats.connect_failures += 1;
        let earlier = self.connect_failures.as_ref();
        let (attempts, first) = earlier.map_or((0, now), |run| (run.attempts, run.first));
        self.connect_failures =
            Some(ConnectFailures { error, attempts: attempts + 1, first, last: now });
    }
}

impl Entry {
    fn has_moved(&self) -> bool {
        self.usage.user().zip(self.borrower).is_some_and(|(user, taker)| user != taker.owner)
    }

    /// Equal stacks are a loop or siblings, and say nothing of nesting.
    #[cold]
    fn note_inner(&mut self, caller: &Caller) {
        let Some(outer) = &self.borrower else { return };
        let inner = (caller.origin, outer.lane.continues(caller.lane));
        if outer.origin != caller.origin
            && self.inner.len() < MAX_INNER
            && !self.inner.contains(&inner)
        {
            self.inner.push(inner);
            self.usage.await_next_use();
        }
    }
}
