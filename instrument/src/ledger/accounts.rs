//! One pool's accounts, as the holder of the whole ledger sees them.
//!
//! An ordinary checkout never comes here: see `writer`. The watchdog's part is in `review`.

use std::{collections::HashMap, mem, sync::Arc, time::Duration};

use super::{
    caller::OwnerId,
    common::{Common, Limits},
    entries::{Entries, Entry},
    stats::Stats,
    stripe::{Stripe, WHOLE},
    view::{Event, GaveUp, Identity, Tally, UpstreamCounts},
    waits::Gate,
    writer::Writer,
};
use crate::{
    clock::{Moment, nanos},
    host::heartbeat::RuntimeId,
    model::Phase,
    stack::Origin,
    sync::striped::Stripe as _,
};

const MAX_OPENERS: usize = 64;

pub(super) struct ConnectFailures {
    pub(super) error: Arc<str>,
    pub(super) attempts: u64,
    pub(super) first: Moment,
    pub(super) last: Moment,
}

/// What the watchdog saw on earlier ticks.
#[derive(Default)]
pub(super) struct Marks {
    /// The older and the newer start of the demand window, with the arrivals until then.
    pub(super) window: [(Moment, u64); 2],
    /// Since when upstream has had slots that are not seen here, with no return in between.
    pub(super) unseen: Option<Moment>,
    /// When a caller was last seen to have waited for more than a moment.
    pub(super) last_long_wait: Option<Moment>,
}

impl Marks {
    fn at(now: Moment) -> Self {
        Self { window: [(now, 0); 2], ..Self::default() }
    }
}

/// Runs, unlocked, when the last handle and the last guard are gone. It keeps the ledger alive.
pub(crate) type OnEnd = Box<dyn FnOnce() + Send + Sync>;

pub(crate) struct Ledger {
    pub(crate) common: Common,
    pub(super) entries: Entries,
    /// Its sums have those of all the other stripes added.
    pub(super) total: Stripe,
    pub(crate) stats: Stats,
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
    pub(super) gate: Gate,
    /// At most two: for timeouts, and for cancellations.
    pub(super) gave_up: Vec<GaveUp>,
    /// Since when callers have been giving up with no return in between, and how many.
    pub(super) giving_up: (Moment, u64),
    /// A hook that was dropped unfinished, as a timeout does: its name, start and end.
    pub(super) dropped_hook: Option<(&'static str, Moment, Moment)>,
    pub(crate) close_wait: Option<CloseWait>,
}

/// A close that waits for the pool's slots.
#[derive(Debug, Clone, Copy)]
pub(crate) enum CloseWait {
    Since(Moment),
    /// The holders that keep it have been named.
    Reported,
}

impl Ledger {
    pub(crate) fn new(limits: Limits, threshold: Option<Duration>) -> Self {
        let (now, mut common, mut total) =
            (Moment::now(), Common::default(), Stripe::numbered(WHOLE));
        (common.limits, common.hold_threshold) = (limits, threshold.map(nanos));
        total.sums.last_spare = now;
        Self {
            common,
            entries: Entries::default(),
            total,
            stats: Stats::default(),
            on_end: None,
            marks: Marks::at(now),
            is_handed_over: false,
            sees_checks: false,
            upstream: None,
            events: HashMap::new(),
            lost_events: 0,
            connect_failures: None,
            openers: Vec::new(),
            identity: None,
            gate: Gate::default(),
            gave_up: Vec::new(),
            giving_up: Default::default(),
            dropped_hook: None,
            close_wait: None,
        }
    }

    /// Leaves the stripe empty.
    pub(super) fn gather(&mut self, stripe: &mut Stripe) {
        self.total.sums.add(&mem::take(&mut stripe.sums));
        self.stats.gather(&mut stripe.durations);
        if let Some(slot) = stripe.vacant.take() {
            self.common.queue.lock().vacant.push(slot);
        }
    }

    /// What earlier holders of the whole have left in their stripe.
    pub(super) fn gather_own(&mut self) {
        self.stats.gather(&mut self.total.durations);
    }

    pub(super) fn writer(&mut self, slot: u32) -> Writer<'_> {
        let entry = &mut self.entries[slot];
        Writer { slot, entry, stripe: &mut self.total, common: &self.common }
    }

    /// The pool's last handle is gone. Gives `on_end` back unless a guard remains.
    pub(crate) fn close(&mut self, on_end: OnEnd) -> Option<OnEnd> {
        (self.on_end, self.common.is_closed) = (Some(on_end), true);
        self.take_if_ended()
    }

    pub(super) fn take_if_ended(&mut self) -> Option<OnEnd> {
        let waits = self.common.queue.lock();
        self.on_end.take_if(|_| waits.vacant.len() == self.entries.len() && waits.all.is_empty())
    }

    /// Gives what is to be dropped once the ledger is unlocked, as wakers are among that.
    pub(super) fn shed(&mut self) -> impl Sized + use<> {
        (self.stats, self.total.durations, self.events) = Default::default();
        (self.gave_up, self.openers, self.identity, self.connect_failures) = Default::default();
        self.common.shed();
        self.entries.shrink_to_fit();
        self.entries.iter().map(|(_, entry)| entry.usage.untie()).collect::<Vec<_>>()
    }

    /// A slot in no phase yet.
    pub(super) fn take_vacant(&mut self) -> u32 {
        let vacant = self.common.queue.lock().vacant.pop();
        vacant.unwrap_or_else(|| self.grow())
    }

    pub(super) fn grow(&mut self) -> u32 {
        self.common.owners.make_room(self.entries.len() + 1);
        self.entries.add()
    }

    pub(super) fn vacate(&mut self, slot: u32) {
        let entry = &mut self.entries[slot];
        if let Some(hook) = entry.hook.take() {
            self.dropped_hook = Some((hook, entry.since, Moment::now()));
        }
        self.writer(slot).vacate();
        self.common.queue.lock().vacant.extend(self.total.vacant.take());
    }

    pub(super) fn abandon_wait(&mut self, key: usize, now: Moment) {
        self.common.queue.leave(&mut self.common.queue.lock(), key, now);
    }

    /// As [`Writer::end_hold`], with the events that the hold gives rise to.
    pub(super) fn end_hold(&mut self, slot: u32, now: Moment) -> Option<Origin> {
        let entry = &self.entries[slot];
        let origin = entry.borrower.filter(|_| entry.phase == Some(Phase::Held))?.origin;
        let (was_flagged, is_overdue) = (entry.is_flagged, self.is_overdue(entry, now));
        if !entry.inner.is_empty() {
            self.settle_inner(slot, OwnerId::current(), now);
        }
        if is_overdue {
            self.note(Event::LongHoldEnded { origin, was_flagged }, slot, now);
        }
        self.writer(slot).end_hold(now)
    }

    pub(super) fn is_overdue(&self, entry: &Entry, now: Moment) -> bool {
        let limit = self.common.threshold_of(entry);
        limit.is_some_and(|limit| nanos(now.running_since(entry.since)) >= limit)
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
