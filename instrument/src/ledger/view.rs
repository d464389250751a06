//! A pool's observed state, copied out of its ledger. The rules see nothing else.

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock},
    thread::ThreadId,
    time::Duration,
};

use super::{
    caller::{AcquireKind, Caller, OwnerId},
    dirty::DirtyReason,
    traffic::Traffic,
    unanswered::Unanswered,
};
use crate::{
    clock::Moment,
    host::{
        heartbeat::RuntimeId,
        tasks::{Ancestry, TaskState},
    },
    model::{Counts, LastUse, Owner, Phase, Statement},
    stack::{self, Location, Lookup, Origin},
};

/// What never changes about a pool.
#[derive(Debug)]
pub(crate) struct Identity {
    pub(crate) id: u64,
    pub(crate) library: &'static str,
    /// Some pools learn it from their first connection.
    pub(crate) target: OnceLock<String>,
    pub(crate) built_at: Origin,
    pub(crate) runtime_bound: bool,
    pub(crate) checks_by_itself: bool,
    pub(crate) target_may_differ: bool,
    pub(crate) built_by: ThreadId,
}

impl Identity {
    pub(crate) fn target(&self) -> Option<&str> {
        self.target.get().map(String::as_str)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct PoolView {
    pub(crate) identity: Arc<Identity>,
    pub(crate) name: Arc<str>,
    pub(crate) time: Moment,
    pub(crate) counts: Counts,
    /// Oldest first, as are `waits` and `transit`.
    pub(crate) holds: Vec<HoldView>,
    pub(crate) waits: Vec<WaitView>,
    pub(crate) transit: Vec<TransitView>,
    /// The permits of the semaphore in front of it, while every waiter is there.
    pub(crate) gate: Option<usize>,
    pub(crate) wait_streak: Duration,
    /// How long it has been at its maximum with nothing idle.
    pub(crate) exhausted: Duration,
    pub(crate) connect: Option<ConnectTrouble>,
    pub(crate) demand: Demand,
    pub(crate) lifetimes: Lifetimes,
    /// The runtimes that opened its connections.
    pub(crate) openers: Vec<RuntimeId>,
    pub(crate) last_caller: Option<Caller>,
    /// By the hold's id, for those of which anything is known.
    pub(crate) doings: HashMap<u64, Doing>,
    /// By slot.
    pub(crate) unanswered: HashMap<u32, Unanswered>,
    pub(crate) last_checkout: Option<Moment>,
    pub(crate) since_last_return: Duration,
    /// How long one connection lay idle while callers waited, up to now or to a check that has just begun.
    pub(crate) free_for: Duration,
    /// Whether it serves its callers so quickly that their queueing is no trouble.
    pub(crate) are_waits_brief: bool,
    /// Whether a close waits for its slots.
    pub(crate) is_closing: bool,
}

/// What a holder is doing.
#[derive(Debug, Clone, Default)]
pub(crate) struct Doing {
    pub(crate) statement: Option<Statement>,
    /// How much of the hold so far has gone on statements.
    pub(crate) database_ns: u64,
    /// The task that last had the guard, as in an [`Ancestry`].
    pub(crate) task: Option<u64>,
    pub(crate) state: Option<TaskState>,
    /// How long ago the caller that awaited this task or job stopped doing so.
    pub(crate) unawaited_for: Option<Duration>,
}

/// Whose deadline ended a wait.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Deadline {
    Pools,
    Callers,
}

/// Callers that stopped waiting, and the pool as the first of them left it.
#[derive(Debug)]
pub(crate) struct GaveUp {
    pub(crate) count: u64,
    pub(crate) deadline: Deadline,
    pub(crate) caller: Caller,
    pub(crate) waited: Duration,
    /// The ledger leaves it unsorted, and with no name.
    pub(crate) pool: PoolView,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct HoldView {
    pub(crate) id: u64,
    pub(crate) slot: u32,
    pub(crate) caller: Caller,
    /// The last to use it, else the one who took it.
    pub(crate) owner: Owner,
    pub(crate) age: Duration,
    /// `None` when it is marked long-lived.
    pub(crate) threshold: Option<Duration>,
    /// Whether the watchdog has already seen it past its threshold.
    pub(crate) is_flagged: bool,
    /// How long it waited for its connection.
    pub(crate) waited: Duration,
    /// Where, and how long ago.
    pub(crate) last_use: Option<(Location, Duration)>,
    pub(crate) session: Option<i64>,
    /// It took a session's lock, and was used again well after its checkout.
    pub(crate) tends_a_lock: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct WaitView {
    pub(crate) id: u64,
    pub(crate) origin: Origin,
    pub(crate) owner: OwnerId,
    pub(crate) acquire: AcquireKind,
    pub(crate) runtime: Option<RuntimeId>,
    pub(crate) ancestry: Ancestry,
    pub(crate) is_at_gate: bool,
    pub(crate) age: Duration,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct TransitView {
    /// `None` for a slot that only the upstream pool's counts show.
    pub(crate) slot: Option<u32>,
    pub(crate) phase: Phase,
    pub(crate) age: Duration,
    pub(crate) borrower: Option<Caller>,
    /// How long before this phase that borrower asked.
    pub(crate) borrowed_before: Duration,
    /// The application's hook that it is in.
    pub(crate) hook: Option<&'static str>,
    pub(crate) session: Option<i64>,
}

/// The failures to connect since the last success.
#[derive(Debug, Clone)]
pub(crate) struct ConnectTrouble {
    pub(crate) error: Arc<str>,
    pub(crate) attempts: u64,
    pub(crate) since_first: Duration,
    pub(crate) since_last: Duration,
}

/// A pool's running totals of connections.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Lifetimes {
    pub(crate) opened: u64,
    pub(crate) broken: u64,
}

/// Traffic over the last few seconds, or since the pool last had room.
#[derive(Debug, Clone, Default)]
pub(crate) struct Demand {
    pub(crate) window: Duration,
    pub(crate) arrivals: u64,
    /// Empty unless the pool is full or has waiters.
    pub(crate) by_stack: Vec<Traffic>,
}

/// Something that happened between two looks at the pool. Equal ones are counted together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Event {
    /// `was_flagged`: the watchdog saw it while it lasted.
    LongHoldEnded {
        origin: Origin,
        was_flagged: bool,
    },
    /// `was_crowded`: it had to queue, rather than wait for a connect or a check.
    SlowAcquire {
        origin: Origin,
        was_crowded: bool,
    },
    Dirty {
        origin: Origin,
        reason: DirtyReason,
        action: &'static str,
    },
    /// An owner asked at `inner`, and then was seen still to have the connection from `outer`.
    AskedWhileHolding {
        outer: Origin,
        inner: Origin,
        same_future: bool,
    },
    Abandoned {
        origin: Origin,
        how: Abandoned,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Abandoned {
    AtExit,
    /// At exit, by a thread or task that was still at work.
    UnderWay,
    /// A close has waited long for it.
    HoldsUpClose,
    AtClose,
    Reclaimed,
}

/// How often an [`Event`] happened, and its longest case. For an acquire, the age is its wait.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tally {
    pub(crate) count: u64,
    pub(crate) longest: HoldView,
}

/// What an upstream pool says of itself.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct UpstreamCounts {
    /// All its connections.
    pub total: usize,
    /// The idle ones.
    pub idle: usize,
}

/// A hold that no longer counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reclaimed {
    /// Its checkout's `slot_index`.
    pub slot: u32,
    /// What its slot's `set_session` gave.
    pub session: Option<i64>,
}

impl PoolView {
    /// Every runtime that a rule may ask about.
    pub(crate) fn runtimes(&self) -> impl Iterator<Item = RuntimeId> {
        let holders = self.holds.iter().map(|hold| hold.caller);
        let callers = holders.chain(self.transit.iter().filter_map(|slot| slot.borrower));
        let of_callers = callers.chain(self.last_caller).map(|caller| caller.runtime);
        let of_waiters = self.waits.iter().map(|wait| wait.runtime);
        of_callers.chain(of_waiters).flatten().chain(self.openers.iter().copied())
    }

    pub(crate) fn statement_of(&self, hold: &HoldView) -> Option<&Statement> {
        self.doings.get(&hold.id)?.statement.as_ref()
    }

    /// How many slots its waiters could have at once.
    pub(crate) fn capacity(&self) -> Option<usize> {
        self.gate.or(self.counts.max)
    }

    pub(crate) fn longest_wait(&self) -> Duration {
        self.waits.first().map_or(Duration::ZERO, |wait| wait.age)
    }

    /// Whether the pool could open another connection, or is trying to.
    pub(crate) fn has_room(&self) -> bool {
        let Counts { max, held, returning, closing, untracked, .. } = self.counts;
        max.is_none_or(|max| held + returning + closing + untracked < max)
    }
}

impl HoldView {
    pub(crate) fn origin(&self) -> Origin {
        self.caller.origin
    }

    /// Its threshold; `None` when it is long-lived, as code or `POOLSCOPE_IGNORE` says, or as a leader is.
    pub(crate) fn limit(&self, lookup: Lookup) -> Option<Duration> {
        let is_leader = |limit| self.tends_a_lock && self.last_use.is_some_and(|it| it.1 < limit);
        self.threshold.filter(|&limit| !is_leader(limit) && !self.origin().is_ignored(lookup))
    }

    pub(crate) fn is_overdue(&self, lookup: Lookup) -> bool {
        self.threshold.is_some_and(|limit| self.age >= limit) && self.limit(lookup).is_some()
    }

    pub(crate) fn last_use(&self) -> Option<LastUse> {
        let (location, ago) = self.last_use?;
        let site = stack::site_in_application(location);
        Some(LastUse { site, ago_ms: crate::clock::millis(ago) })
    }
}
