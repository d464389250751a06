//! One pool's slots and waiters, behind one lock.
//!
//! Every change is a few stores. Whatever takes longer is in [`review`], for the watchdog.
//! Unoptimised, each method of `Option` or `Vec` is a call, so the checkout path uses patterns
//! and boxed slices.

mod events;
mod review;
mod waits;

use std::{
    collections::HashMap,
    mem,
    sync::{Arc, Weak},
    time::Duration,
};

use slab::Slab;

use super::{
    Caller, Listing, UpstreamCounts,
    caller::{Lane, OwnerId},
    owners::Owners,
    record::Record,
    shelf::{Card, SharedBook},
    stats::{FinishedHold, Stats},
    usage::Usage,
    view::{Event, Tally},
};
use crate::{
    Threshold,
    clock::{Moment, nanos},
    model::Phase,
    runtimes::RuntimeId,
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

/// What every checkout writes comes first, and fills two cache lines.
#[repr(C, align(64))]
struct Entry {
    /// `None` when vacant or reclaimed.
    phase: Option<Phase>,
    is_flagged: bool,
    is_dirty: bool,
    next_vacant: Option<u32>,
    since: Moment,
    hold_id: u64,
    allowance: Allowance,
    /// The holder, or the last one.
    borrower: Option<Caller>,

    session: Option<i64>,
    /// Acquires that the holder's owner made later, and whether each was in the same lane.
    inner: Vec<(Origin, bool)>,
    card: &'static Card,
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

/// What checkouts write comes first, so that few cache lines move between cores with the lock.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Book {
    traffic: Traffic,
    /// Counts `entries` by phase.
    in_phase: [usize; Phase::ALL.len()],
    last_lent: Option<u32>,
    /// The head of a list through `next_vacant`.
    vacant: Option<u32>,
    occupied: usize,
    /// The last time that a caller got a connection at once, or the watchdog saw room.
    last_spare: Moment,
    waits: Slab<waits::Wait>,
    /// When the current run of waiters began, and whether it has been counted as long.
    streak: Option<(Moment, bool)>,
    peak_waiting: usize,
    pub(crate) stats: Stats,

    entries: Box<[Entry]>,
    /// Holds exactly the entries that are held.
    owners: Owners,
    pub(crate) limits: Limits,
    pub(super) hold_threshold: Option<u64>,
    /// Kept here from when the pool's last handle goes until its last ticket does.
    pub(super) listing: Option<Listing>,
    marks: review::Marks,

    record: Weak<Record>,
    /// One for each entry, or more.
    cards: Vec<&'static Card>,
    pub(super) is_handed_over: bool,
    pub(super) sees_checks: bool,
    /// As of the last time that it was asked.
    pub(super) upstream: Option<UpstreamCounts>,
    events: HashMap<Event, Tally>,
    connect_failures: Option<ConnectFailures>,
    openers: Vec<RuntimeId>,
}

impl Book {
    /// Starts a blank book.
    pub(super) fn begin(&mut self, of: &Arc<Record>, limits: Limits, threshold: Option<Duration>) {
        let now = Moment::now();
        (self.limits, self.hold_threshold) = (limits, threshold.map(nanos));
        (self.last_spare, self.marks) = (now, review::Marks::at(now));
        self.record = Arc::downgrade(of);
    }

    /// Makes it blank but for its cards, and gives what it held.
    pub(super) fn erase(&mut self) -> Self {
        let cards = mem::take(&mut self.cards);
        mem::replace(self, Self { cards, ..Self::default() })
    }

    pub(super) fn take_listing_if_unused(&mut self) -> Option<Listing> {
        self.listing.take_if(|_| self.occupied == 0 && self.waits.is_empty())
    }

    /// A slot in no phase yet. `this` is the book's own address.
    #[inline(always)]
    pub(super) fn occupy(&mut self, this: SharedBook) -> &'static Card {
        let slot = match self.vacant {
            Some(slot) => slot,
            None => self.grow(this),
        };
        let entry = &self.entries[slot as usize];
        self.vacant = entry.next_vacant;
        self.occupied += 1;
        entry.card
    }

    /// Doubles the entries, and gives the first new one.
    #[cold]
    fn grow(&mut self, this: SharedBook) -> u32 {
        let mut entries = mem::take(&mut self.entries).into_vec();
        let first = entries.len() as u32;
        let end = (first * 2).max(4);
        let new_cards = self.cards.len() as u32..end;
        let new_cards = new_cards.map(|slot| Card { book: this, slot, usage: Usage::default() });
        self.cards.extend(&*Vec::leak(new_cards.collect()));
        entries.reserve_exact((end - first) as usize);
        entries.extend((first..end).map(|slot| Entry {
            phase: None,
            since: Moment::default(),
            session: None,
            borrower: None,
            hold_id: 0,
            allowance: Allowance::Usual,
            is_flagged: false,
            is_dirty: false,
            inner: Vec::new(),
            next_vacant: Some(slot + 1).filter(|&next| next < end),
            card: self.cards[slot as usize],
        }));
        self.entries = entries.into();
        self.owners.resize(end as usize);
        first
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
        entry.phase = phase;
        entry.since = now;
    }

    /// Says whether the pool has lost its handles, and so lives only by its tickets.
    #[inline(always)]
    pub(super) fn vacate(&mut self, slot: u32) -> bool {
        self.enter(slot, None, Moment(0));
        let entry = &mut self.entries[slot as usize];
        if let Some(_session) = entry.session {
            entry.session = None;
        }
        entry.next_vacant = self.vacant;
        self.vacant = Some(slot);
        self.occupied -= 1;
        matches!(self.listing, Some(Listing { .. }))
    }

    pub(super) fn since(&self, slot: u32) -> Moment {
        self.entries[slot as usize].since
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
        if self.owners.may_hold(caller.owner) && !matches!(caller.lane, Lane::Trying) {
            self.note_inner(caller.owner, caller.origin, caller.lane);
        }
        self.traffic.arrivals += 1;
        self.traffic.arrivals
    }

    #[inline(always)]
    pub(super) fn lend_at_once(&mut self, slot: u32, caller: &Caller) {
        let id = self.arrive(caller);
        self.stats.wait.record_zero();
        self.last_spare = caller.time;
        self.lend(slot, id, caller, caller.time);
    }

    #[inline(always)]
    fn lend(&mut self, slot: u32, id: u64, caller: &Caller, now: Moment) {
        self.enter(slot, Some(Phase::Held), now);
        self.owners.insert(caller.owner, slot);
        self.last_lent = Some(slot);
        let entry = &mut self.entries[slot as usize];
        entry.borrower = Some(*caller);
        entry.hold_id = id;
        entry.allowance = Allowance::Usual;
        entry.is_flagged = false;
        entry.is_dirty = false;
        entry.card.usage.reset();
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

    pub(super) fn is_connecting_failing(&self) -> bool {
        self.connect_failures.is_some()
    }

    pub(super) fn connect_failed(&mut self, error: Arc<str>, now: Moment) {
        self.stats.connect_failures += 1;
        let earlier = self.connect_failures.as_ref();
        let (attempts, first) = earlier.map_or((0, now), |run| (run.attempts, run.first));
        self.connect_failures =
            Some(ConnectFailures { error, attempts: attempts + 1, first, last: now });
    }
}
