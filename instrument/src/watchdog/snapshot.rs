//! Builds a [`Snapshot`] from the ledgers.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use super::{guests, questions, recent, registry, sites, watched::Watched};
use crate::{
    clock::{Moment, millis, wall_ms},
    ledger::{
        common::Limits,
        stats::{FinishedHold, Stats},
        view::PoolView,
    },
    model::{
        Dropped, FORMAT_VERSION, Finding, Frame, Histogram, Holder, PastHold, PoolSnapshot,
        Process, Snapshot, StackId, Totals, Transit, Waiter,
    },
    process,
    rules::{self, Facts, Surroundings},
    settings::Thresholds,
    stack::{self, Lookup, Origin},
};

const LOOKUP: Lookup = Lookup::Allowed;
const MAX_HOLDERS: usize = 10_000;
/// The oldest so many say where they are suspended.
const MAX_PARKED: usize = 100;
const MAX_WAITERS: usize = 1_000;

/// How much a snapshot holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detail {
    /// Everything.
    #[default]
    Full,
    /// Counts, totals and call sites, as for metrics: no lists, stacks or history.
    Totals,
}

/// The state of every pool in this process.
///
/// It names stacks, and the first time that reads the program's debug information, which
/// can take a second. In async code, call it through `spawn_blocking`.
/// See the [example](crate#example).
pub fn snapshot() -> Snapshot {
    snapshot_with(Detail::Full)
}

/// A [`snapshot()`] of the chosen detail.
pub fn snapshot_with(detail: Detail) -> Snapshot {
    let (findings, active_findings) = recent::findings();
    let active: Vec<_> = findings.iter().filter(|f| active_findings.contains(&f.id)).collect();
    let mut builder = Builder { detail, active, stacks: BTreeMap::new() };
    let pools = registry::pools();
    if detail == Detail::Full {
        questions::ask_holders(&pools, true);
    }
    let pools = pools.iter().map(|watched| builder.pool(watched)).collect();
    let mut snapshot = Snapshot {
        version: FORMAT_VERSION,
        time_ms: wall_ms(),
        pools,
        stacks: builder.stacks,
        process: Process {
            pid: std::process::id(),
            name: process::program().to_owned(),
            started_ms: process::started_ms(),
            built_ms: process::built_ms(),
            source_root: stack::source_root().map(str::to_owned),
        },
        findings: if detail == Detail::Full { findings } else { Vec::new() },
        active_findings,
        dropped: Dropped { stacks: stack::dropped(), findings: recent::dropped() },
    };
    guests::add_their_pools(&mut snapshot);
    snapshot
}

pub(super) fn of_dropped(watched: &Watched, detail: Detail) -> PoolSnapshot {
    Builder { detail, active: Vec::new(), stacks: BTreeMap::new() }.pool(watched)
}

/// What a snapshot takes from a ledger besides its view.
struct Figures {
    stats: Stats,
    long_wait_streaks: u64,
    /// Only for a full snapshot.
    timeline: Option<VecDeque<FinishedHold>>,
    limits: Limits,
    threshold: u64,
    /// By the ledger's clock and by the wall's.
    now: (Moment, u64),
}

struct Builder<'a> {
    detail: Detail,
    active: Vec<&'a Finding>,
    stacks: BTreeMap<StackId, Arc<[Frame]>>,
}

impl Builder<'_> {
    fn pool(&mut self, watched: &Watched) -> PoolSnapshot {
        watched.ask_upstream();
        let (view, Figures { stats, long_wait_streaks, timeline, limits, threshold, now }) =
            watched.view_and(|ledger, now| Figures {
                stats: ledger.stats.clone(),
                long_wait_streaks: ledger.long_wait_streaks(now),
                timeline: (self.detail == Detail::Full).then(|| ledger.common.timeline()),
                limits: ledger.common.limits,
                threshold: ledger.common.usual_threshold(),
                now: (now, wall_ms()),
            });
        let journal = watched.journal.lock();
        let (findings, explanation) = (journal.findings.clone(), journal.explanation.clone());
        let last_gave_up = journal.last_gave_up;
        let awaits = journal.awaits.clone();
        let history =
            journal.history.iter().copied().filter(|_| self.detail == Detail::Full).collect();
        drop(journal);

        rules::learn_keepers(&view, LOOKUP);
        let active = self.active.iter().copied().filter(|finding| finding.pool == *view.name);
        let (around, thresholds) =
            (&Surroundings::of_server(watched.probe.facts(view.time)), &Thresholds::now());
        let facts = Facts { pool: &view, around, thresholds, lookup: LOOKUP };
        let verdict = rules::verdict(facts, explanation.as_ref(), last_gave_up, active);
        let statements =
            if self.detail == Detail::Full { watched.statement_times.read() } else { Vec::new() };
        let sites = sites::of(&view, &stats, (awaits, statements), |origin| self.stack(origin));
        let mut hold = Histogram::default();
        sites.iter().for_each(|site| hold.merge(&site.hold));
        let oldest = view.holds.iter().find(|hold| hold.limit(LOOKUP).is_some());
        let mut pool = PoolSnapshot {
            name: view.name.to_string(),
            id: view.identity.id,
            library: view.identity.library.to_owned(),
            target: view.identity.target.get().cloned(),
            built_at: view.identity.built_at.own_line(LOOKUP),
            counts: view.counts,
            min: limits.min,
            max_idle: limits.max_idle,
            hold_threshold_ms: millis(Duration::from_nanos(threshold)),
            verdict,
            wait_streak_ms: millis(view.wait_streak),
            oldest_hold_ms: oldest.map_or(0, |hold| millis(hold.age)),
            overdue: view.holds.iter().filter(|hold| hold.is_overdue(LOOKUP)).count(),
            sites,
            totals: Totals {
                checkouts: stats.wait.histogram().count(),
                timeouts: stats.timeouts,
                cancelled: stats.cancelled,
                long_wait_streaks,
                opened: stats.opened,
                closed: stats.closed.clone(),
                connect_failures: stats.connect_failures,
                findings,
                wait: stats.wait.histogram(),
                hold,
                connect: stats.connect.histogram(),
            },
            history,
            ..PoolSnapshot::default()
        };
        if let Some(timeline) = timeline {
            self.add_lists(&mut pool, &view, &timeline, now);
        }
        pool
    }

    fn stack(&mut self, origin: Origin) -> StackId {
        if self.detail == Detail::Full && origin.id() != StackId(0) {
            self.stacks.entry(origin.id()).or_insert_with(|| origin.frames(LOOKUP));
        }
        origin.id()
    }

    fn add_lists(
        &mut self,
        pool: &mut PoolSnapshot,
        view: &PoolView,
        timeline: &VecDeque<FinishedHold>,
        now: (Moment, u64),
    ) {
        let holders = view.holds.iter().take(MAX_HOLDERS).enumerate().map(|(place, hold)| {
            let (parked, unparked) = if place < MAX_PARKED {
                rules::whereabouts(view, hold, LOOKUP)
            } else {
                Default::default()
            };
            Holder {
                parked,
                unparked,
                statement: view.statement_of(hold).cloned(),
                stack: self.stack(hold.origin()),
                site: hold.origin().site(LOOKUP),
                held_ms: millis(hold.age),
                id: hold.id,
                slot: hold.slot,
                owner: hold.owner,
                entry: hold.origin().entry(LOOKUP),
                span: hold.caller.span(),
                last_use: hold.last_use(),
                threshold_ms: hold.limit(LOOKUP).map(millis),
            }
        });
        pool.holders = holders.collect();
        let waiters = view.waits.iter().take(MAX_WAITERS).map(|wait| Waiter {
            stack: self.stack(wait.origin),
            site: wait.origin.site(LOOKUP),
            waited_ms: millis(wait.age),
            id: wait.id,
            owner: wait.owner.into(),
        });
        pool.waiters = waiters.collect();
        let transit = view.transit.iter().filter_map(|slot| {
            Some(Transit { slot: slot.slot?, phase: slot.phase, age_ms: millis(slot.age) })
        });
        pool.transit = transit.collect();
        let timeline = timeline.iter().map(|hold| PastHold {
            id: hold.id,
            slot: hold.slot,
            stack: self.stack(hold.origin),
            site: hold.origin.site(LOOKUP),
            ended_ms: now.1.saturating_sub(millis(now.0.since(hold.ended))),
            held_ms: hold.held_ns / 1_000_000,
        });
        pool.timeline = timeline.collect();
    }
}
