//! One pool's slots and waiters, behind one lock.
//!
//! Every change is a few stores. Whatever takes longer is in `review`, for the watchdog.

use std::{collections::HashMap, sync::Arc, time::Duration};

use slab::Slab;

use super::{
    caller::{Caller, Lane, OwnerId},
    owners::Owners,
    stats::{FinishedHold, Stats},
    usage::Usage,
    view::{Event, GaveUp, Identity, Tally, UpstreamCounts},
};
use crate::{
    clock::{Moment, nanos},
    host::{heartbeat::RuntimeId, tasks::Ancestry},
    model::Phase,
    settings::Threshold,
    stack::Origin,
};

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

/// What every checkout writes comes first.
#[repr(C, align(64))]
pub(super) struct Entry {
    /// `None` when vacant or reclaimed.
    pub(super) phase: Option<Phase>,
    pub(super) is_flagged: bool,
    pub(super) is_dirty: bool,
    next_vacant: Option<u32>,
    pub(super) since: Moment,
    pub(super) hold_id: u64,
    pub(super) allowance: Allowance,
    /// The holder, or the last one.
    pub(super) borrower: Option<Caller>,

    pub(super) session: Option<i64>,
    pub(super) hook: Option<&'static str>,
    /// Acquires that the holder's owner made later, and whether each was in the same lane.
    pub(super) inner: Vec<(Origin, bool)>,
    /// The guard points at it, and writes to it without the lock.
    pub(super) usage: Arc<Usage>,
}

pub(super) struct ConnectFailures {
    pub(super) error: Arc<str>,
    pub(super) attempts: u64,
    pub(super) first: Moment,
    pub(super) last: Moment,
}

/// Running sums. The difference of two is the traffic between them.
#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    /// Also the last id given to a checkout or waiter.
    pub(super) arrivals: u64,
    pub(super) returns: u64,
    pub(super) held_ns: u64,
}

pub(super) struct Wait {
    pub(super) id: u64,
    pub(super) caller: Caller,
    pub(super) was_crowded: bool,
    pub(super) ancestry: Ancestry,
}

/// What the watchdog saw on earlier ticks.
#[derive(Default)]
pub(super) struct Marks {
    /// The older and the newer start of the demand window.
    pub(super) traffic: [(Moment, Traffic); 2],
    /// Holds from before this say nothing about ordinary demand.
    pub(super) last_fault: Moment,
    pub(super) untracked: usize,
    /// Since when upstream has had slots that are not seen here, with no return in between.
    pub(super) unseen: Option<(Moment, u64)>,
    /// When a caller was last seen to have waited for more than a moment.
    pub(super) last_long_wait: Option<Moment>,
}

impl Marks {
    fn at(now: Moment) -> Self {
        Self { traffic: [(now, Traffic::default()); 2], ..Self::default() }
    }
}

/// Runs, unlocked, when the last handle and the last guard are gone. It keeps the ledger alive.
pub(crate) type OnEnd = Box<dyn FnOnce() + Send>;

/// What checkouts write comes first, so that few cache lines move between cores with the lock.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Ledger {
    pub(super) traffic: Traffic,
    /// Counts `entries` by phase.
    pub(super) in_phase: [usize; Phase::ALL.len()],
    pub(super) last_lent: Option<u32>,
    /// The head of a list through `next_vacant`.
    vacant: Option<u32>,
    occupied: usize,
    /// The last time that a caller got a connection at once, or the watchdog saw room.
    pub(super) last_spare: Moment,
    pub(super) last_return: Moment,
    pub(super) waits: Slab<Wait>,
    /// When the current run of waiters began, and whether it has been counted as long.
    pub(super) streak: Option<(Moment, bool)>,
    pub(super) peak_waiting: usize,
    pub(crate) stats: Stats,

    pub(super) entries: Vec<Entry>,
    /// Holds exactly the entries that are held.
    pub(super) owners: Owners,
    pub(crate) limits: Limits,
    pub(crate) hold_threshold: Option<u64>,
    /// Set once the pool has no handle left.
    on_end: Option<OnEnd>,
    pub(super) marks: Marks,

    pub(crate) is_handed_over: bool,
    pub(crate) sees_checks: bool,
    /// As of the last time that it was asked.
    pub(crate) upstream: Option<UpstreamCounts>,
    pub(super) events: HashMap<Event, Tally>,
    pub(super) lost_events: u64,
    pub(super) connect_failures: Option<ConnectFailures>,
    pub(super) openers: Vec<RuntimeId>,
    pub(crate) identity: Option<Arc<Identity>>,
    pub(super) gave_up: Vec<GaveUp>,
    /// Since when callers have been giving up with no return in between, and how many.
    pub(super) giving_up: (Moment, u64),
    /// A hook that was dropped unfinished, as a timeout does: its name, start and end.
    pub(super) dropped_hook: Option<(&'static str, Moment, Moment)>,
    /// Since when a close has waited, until that is reported.
    pub(crate) closing_since: Option<Moment>,
}

impl Ledger {
    pub(crate) fn new(limits: Limits, threshold: Option<Duration>) -> Self {
        let (now, hold_threshold) = (Moment::now(), threshold.map(nanos));
        Self { limits, hold_threshold, last_spare: now, marks: Marks::at(now), ..Self::default() }
    }

    /// The pool's last handle is gone. Gives `on_end` back unless a guard remains.
    pub(crate) fn close(&mut self, on_end: OnEnd) -> Option<OnEnd> {
        self.on_end = Some(on_end);
        self.take_if_ended()
    }

    #[inline]
    pub(super) fn take_if_ended(&mut self) -> Option<OnEnd> {
        self.on_end.take_if(|_| self.occupied == 0 && self.waits.is_empty())
    }

    /// A slot in no phase yet.
    #[inline]
    pub(super) fn occupy(&mut self) -> u32 {
        let slot = self.vacant.unwrap_or_else(|| self.grow());
        self.vacant = self.entries[slot as usize].next_vacant;
        self.occupied += 1;
        slot
    }

    #[cold]
    fn grow(&mut self) -> u32 {
        let slot = self.entries.len() as u32;
        self.entries.push(Entry {
            phase: None,
            since: Moment::default(),
            session: None,
            hook: None,
            borrower: None,
            hold_id: 0,
            allowance: Allowance::Usual,
            is_flagged: false,
            is_dirty: false,
            inner: Vec::new(),
            next_vacant: None,
            usage: Arc::new(Usage::of_slot(slot)),
        });
        if slot == 0 || slot.is_power_of_two() {
            self.owners.resize(self.entries.len().next_power_of_two());
        }
        slot
    }

    #[inline]
    pub(super) fn enter(&mut self, slot: u32, phase: Option<Phase>, now: Moment) {
        let entry = &mut self.entries[slot as usize];
        if let Some(left) = entry.phase {
            self.in_phase[left as usize] -= 1;
        }
        if let Some(entered) = phase {
            self.in_phase[entered as usize] += 1;
        }
        entry.phase = phase;
        entry.since = now;
    }

    #[inline]
    pub(super) fn vacate(&mut self, slot: u32) {
        let entry = &mut self.entries[slot as usize];
        if let Some(hook) = entry.hook.take() {
            self.dropped_hook = Some((hook, entry.since, Moment::now()));
        }
        self.enter(slot, None, Moment(0));
        let entry = &mut self.entries[slot as usize];
        entry.session = None;
        entry.next_vacant = self.vacant;
        self.vacant = Some(slot);
        self.occupied -= 1;
    }

    /// Gives the acquire its id, and notes it on the holds that its owner has.
    #[inline]
    pub(super) fn arrive(&mut self, caller: &Caller) -> u64 {
        if self.owners.may_hold(caller.owner) && caller.lane != Lane::Trying {
            self.note_inner(caller.owner, caller.origin, caller.lane);
        }
        self.traffic.arrivals += 1;
        self.traffic.arrivals
    }

    #[inline]
    pub(super) fn lend_at_once(&mut self, slot: u32, caller: &Caller) {
        let id = self.arrive(caller);
        self.stats.wait.record_zero();
        self.last_spare = caller.time;
        self.lend(slot, id, caller, caller.time);
    }

    #[inline]
    pub(super) fn lend(&mut self, slot: u32, id: u64, caller: &Caller, now: Moment) {
        self.enter(slot, Some(Phase::Held), now);
        self.owners.insert(caller.owner, slot);
        self.last_lent = Some(slot);
        let entry = &mut self.entries[slot as usize];
        entry.borrower = Some(*caller);
        entry.hold_id = id;
        entry.allowance = Allowance::Usual;
        entry.is_flagged = false;
        entry.is_dirty = false;
        entry.usage.reset();
    }

    /// Ends the hold; the caller then moves the slot on. Gives its origin, or `None` if it was reclaimed.
    #[inline]
    pub(super) fn end_hold(&mut self, slot: u32, now: Moment) -> Option<Origin> {
        let entry = &self.entries[slot as usize];
        let (Some(Phase::Held), Some(caller)) = (entry.phase, &entry.borrower) else {
            return None;
        };
        let (origin, was_flagged) = (caller.origin, entry.is_flagged);
        let (id, held_ns) = (entry.hold_id, now.nanos_since(entry.since));
        let is_long = self.threshold_of(entry).is_some_and(|limit| held_ns >= limit);
        if !entry.inner.is_empty() {
            self.settle_inner(slot, OwnerId::current(), now);
        }
        if is_long && self.is_overdue(&self.entries[slot as usize], now) {
            self.note(Event::LongHoldEnded { origin, was_flagged }, slot, now);
        }
        self.owners.remove(slot);
        if now.0 - held_ns >= self.marks.last_fault.0 {
            self.traffic.returns += 1;
            self.traffic.held_ns = self.traffic.held_ns.wrapping_add(held_ns);
        }
        self.stats.finish(FinishedHold { id, slot, origin, ended: now, held_ns });
        self.last_return = now;
        Some(origin)
    }

    pub(super) fn is_overdue(&self, entry: &Entry, now: Moment) -> bool {
        self.threshold_of(entry).is_some_and(|limit| nanos(now.running_since(entry.since)) >= limit)
    }

    #[inline]
    pub(super) fn threshold_of(&self, entry: &Entry) -> Option<u64> {
        match entry.allowance {
            Allowance::Usual => Some(self.usual_threshold()),
            Allowance::Nanos(limit) => Some(limit),
            Allowance::LongLived => None,
        }
    }

    #[inline]
    pub(crate) fn usual_threshold(&self) -> u64 {
        self.hold_threshold.unwrap_or_else(|| Threshold::Hold.nanos())
    }

    pub(crate) fn connected(&mut self, took: Option<Duration>, runtime: Option<RuntimeId>) {
        self.stats.opened += 1;
        self.connect_failures = None;
        if let Some(took) = took {
            self.stats.connect.record(nanos(took));
        }
        if self.openers.len() < MAX_OPENERS {
            self.openers.extend(runtime.filter(|runtime| !self.openers.contains(runtime)));
        }
    }

    pub(crate) fn is_connecting_failing(&self) -> bool {
        self.connect_failures.is_some()
    }

    pub(crate) fn connect_failed(&mut self, error: Arc<str>, now: Moment) {
        self.stats.connect_failures += 1;
        let earlier = self.connect_failures.as_ref();
        let (attempts, first) = earlier.map_or((0, now), |run| (run.attempts, run.first));
        self.connect_failures =
            Some(ConnectFailures { error, attempts: attempts + 1, first, last: now });
    }
}
