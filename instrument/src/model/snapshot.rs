//! The state of a process's pools at one moment.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    Counts, Finding, Frame, Histogram, Kind, LastUse, Owner, Parked, Phase, Severity, Site,
    SiteStats, Span, StackId, Statement, Unparked,
};

/// Every pool of one process, at one moment.
///
/// It comes from [`snapshot()`](crate::snapshot()), or from `poolscope snapshot --json`:
///
/// ```
/// # use poolscope_instrument::Snapshot;
/// let json = r#"{"version":1,"pools":[{"name":"orders","max":1,"total":1,"held":1,"waiting":3,
///     "holders":[{"site":{"file":"src/orders.rs","line":41},"held_ms":31250}]}]}"#;
/// let snapshot: Snapshot = serde_json::from_str(json)?;
/// let orders = &snapshot.pools[0];
/// assert_eq!(orders.counts.to_string(), "1 of 1 open: 1 held, 0 idle; 3 waiting");
/// assert_eq!(orders.holders[0].site.to_string(), "src/orders.rs:41");
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Snapshot {
    /// [`FORMAT_VERSION`](super::FORMAT_VERSION).
    pub version: u32,
    /// When it was taken, in milliseconds since the Unix epoch.
    #[serde(default)]
    pub time_ms: u64,
    /// The process.
    #[serde(default)]
    pub process: Process,
    /// Its pools, oldest first.
    pub pools: Vec<PoolSnapshot>,
    /// The latest report of each recent finding, with its count as of now; oldest first.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// The ids of the findings that still hold.
    #[serde(default)]
    pub active_findings: Vec<u64>,
    /// The stacks that holders, waiters and sites name.
    #[serde(default)]
    pub stacks: BTreeMap<StackId, Arc<[Frame]>>,
    /// What poolscope's own limits have left out.
    #[serde(default)]
    pub dropped: Dropped,
}

/// The application.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Process {
    /// Its process id.
    pub pid: u32,
    /// The file name of its executable. Arguments are left out, as they may hold secrets.
    pub name: String,
    /// When its first pool was built, in milliseconds since the Unix epoch.
    pub started_ms: u64,
    /// When its executable was written, in milliseconds since the Unix epoch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub built_ms: Option<u64>,
    /// The folder that relative files start from, where it is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source_root: Option<String>,
}

/// Records that were left out to keep memory bounded, since the process began.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Dropped {
    /// Checkouts recorded with their line but no stack.
    pub stacks: u64,
    /// Occurrences and reports that found their queue full.
    pub findings: u64,
}

/// One pool.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PoolSnapshot {
    /// Its name, unique among the process's live pools.
    pub name: String,
    /// A number that no other pool of the process ever has.
    pub id: u64,
    /// What does the pooling: `poolscope`, `sqlx`, `deadpool`, `bb8` or `r2d2`.
    pub library: String,
    /// What it connects to, without credentials.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    /// Where it was built.
    pub built_at: Site,
    /// Its slots and waiters.
    #[serde(flatten)]
    pub counts: Counts,
    /// The size that it refills to.
    pub min: usize,
    /// The most connections that it keeps idle, where that is less than its maximum.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_idle: Option<usize>,
    /// The hold time that raises `long-hold`.
    pub hold_threshold_ms: u64,
    /// How it is doing.
    pub verdict: Verdict,
    /// How long it has had waiters without a break.
    pub wait_streak_ms: u64,
    /// The age of the oldest checkout that is not long-lived on purpose.
    pub oldest_hold_ms: u64,
    /// How many holders are past their threshold.
    pub overdue: usize,
    /// The holders, oldest first; at most 10,000.
    pub holders: Vec<Holder>,
    /// The waiters, oldest first; at most 1,000. [`SiteStats::waiting`] counts them all.
    pub waiters: Vec<Waiter>,
    /// The slots that are neither idle nor held, oldest first.
    pub transit: Vec<Transit>,
    /// Its call sites, those with the most slot time first.
    pub sites: Vec<SiteStats>,
    /// Counters and distributions since it was built.
    pub totals: Totals,
    /// Its counts over the last five minutes, oldest first.
    pub history: Vec<Sample>,
    /// Its last 512 finished holds of 10 ms or more, in the order of their ends.
    pub timeline: Vec<PastHold>,
}

named_enum! {
    /// Why a connection left its pool.
    CloseReason {
        /// It failed a health check, or lost its link.
        Broken = "broken",
        /// It reached its maximum lifetime.
        Lifetime = "lifetime",
        /// It was idle for too long.
        Idle = "idle",
        /// The pool had more than it may keep.
        Surplus = "surplus",
        /// Its holder panicked, or changed its session.
        Dirty = "dirty",
        /// Its holder closed it.
        Evicted = "evicted",
        /// Its holder took it out of the pool.
        Detached = "detached",
        /// The pool took its slot back from a holder.
        Reclaimed = "reclaimed",
        /// The pool was cleared or closed.
        Cleared = "cleared",
        /// The upstream pool does not say.
        #[default]
        #[serde(other)]
        Other = "other",
    }
}

/// How a pool is doing, in a sentence.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Verdict {
    /// `Info` when all is well, `Critical` when the pool is dry.
    pub severity: Severity,
    /// The problem or its cause; `None` when all is well.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<Kind>,
    /// The sentence.
    pub message: String,
    /// What to change; empty when all is well.
    pub advice: String,
    /// The line to change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site: Option<Site>,
    /// The awaits at which the blamed holder is suspended, its own first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parked: Vec<Parked>,
    /// Why there are none, where that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unparked: Option<Unparked>,
    /// Its running or last statement.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statement: Option<Statement>,
}

/// A checkout that has not come back yet.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Holder {
    /// Where it was checked out.
    pub site: Site,
    /// For how long.
    pub held_ms: u64,
    /// A number that no other checkout or waiter of the pool ever has.
    pub id: u64,
    /// Which slot it has, counted from 0.
    pub slot: u32,
    /// The calls that led to `site`.
    pub stack: StackId,
    /// Who has it: the last to use it, else the one who took it.
    pub owner: Owner,
    /// The handler or job that it serves, such as `shop::orders::pay`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entry: Option<String>,
    /// The span at the checkout.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span: Option<Span>,
    /// Its last use; `None` when there has been none, or the pool cannot tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_use: Option<LastUse>,
    /// Its threshold; `None` when it is long-lived on purpose.
    pub threshold_ms: Option<u64>,
    /// The awaits at which it is suspended, its own first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parked: Vec<Parked>,
    /// Why there are none, where that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unparked: Option<Unparked>,
    /// Its running or last statement.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statement: Option<Statement>,
}

impl Holder {
    /// Whether it is past its threshold.
    pub fn is_overdue(&self) -> bool {
        self.threshold_ms.is_some_and(|limit| self.held_ms >= limit)
    }
}

/// A caller that waits for a connection.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Waiter {
    /// Where it asked.
    pub site: Site,
    /// How long ago.
    pub waited_ms: u64,
    /// A number that no other checkout or waiter of the pool ever has.
    pub id: u64,
    /// The calls that led to `site`.
    pub stack: StackId,
    /// Who waits.
    pub owner: Owner,
}

/// A slot that is neither idle nor held.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Transit {
    /// Which slot, counted from 0.
    pub slot: u32,
    /// What it is doing.
    pub phase: Phase,
    /// For how long.
    pub age_ms: u64,
}

/// A pool's counters and distributions since it was built.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Totals {
    /// Acquires that got a connection.
    pub checkouts: u64,
    /// Acquires that ran out of time.
    pub timeouts: u64,
    /// Acquires that their callers dropped while waiting.
    pub cancelled: u64,
    /// Wait streaks that passed the `waiting` threshold, the current one included.
    pub long_wait_streaks: u64,
    /// Connections opened.
    pub opened: u64,
    /// Connections closed, by reason.
    pub closed: BTreeMap<CloseReason, u64>,
    /// Attempts to connect that failed.
    pub connect_failures: u64,
    /// Occurrences of findings above `info`, by kind.
    pub findings: BTreeMap<Kind, u64>,
    /// Time from asking to getting a connection.
    pub wait: Histogram,
    /// Time from checkout to return.
    pub hold: Histogram,
    /// Time to open a connection, where the pool shows it.
    pub connect: Histogram,
}

/// A pool's counts at one time. There are two samples a second.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Sample {
    /// Milliseconds since the Unix epoch.
    pub time_ms: u64,
    /// All slots.
    pub total: u32,
    /// Idle slots.
    pub idle: u32,
    /// Held slots.
    pub held: u32,
    /// The most waiters at once since the previous sample.
    pub waiting: u32,
    /// What the pool had served by then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub throughput: Option<Throughput>,
}

/// Sums since a pool was built. The difference between two is the load in between.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Throughput {
    /// Acquires that have begun, however they ended.
    pub acquires: u64,
    /// Holds that have ended.
    pub holds: u64,
    /// Their lengths in microseconds.
    pub slot_us: u64,
    /// The part of that which went on statements; zero where those are not seen.
    pub database_us: u64,
}

/// A finished hold.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PastHold {
    /// The [`Holder::id`] that it had.
    pub id: u64,
    /// Which slot it had.
    pub slot: u32,
    /// Where it was checked out.
    pub site: Site,
    /// The calls that led to `site`.
    pub stack: StackId,
    /// When it ended, in milliseconds since the Unix epoch.
    pub ended_ms: u64,
    /// How long it lasted.
    pub held_ms: u64,
}
