//! Made-up states for the rules' tests. Ages are in seconds.

use std::{panic::Location, sync::Arc, time::Duration};

use super::{
    facts::{Facts, Surroundings},
    problem::Problem,
};
use crate::{
    clock::Moment,
    host::heartbeat::RuntimeId,
    ledger::{
        caller::{AcquireKind, Caller, OwnerId},
        traffic::{Holds, Traffic},
        view::{ConnectTrouble, Demand, HoldView, Identity, PoolView, TransitView, WaitView},
    },
    model::{Counts, Kind, Owner, Phase, Statement},
    settings::Thresholds,
    stack::{Lookup, Origin},
};

pub(crate) const LOOKUP: Lookup = Lookup::KnownOnly;
pub(super) const RUNTIME: RuntimeId = RuntimeId(std::num::NonZeroU64::MIN);
pub(super) const BUILT_AT: u32 = 100;

pub(super) const NOW: Moment = Moment(1_000 * 1_000_000_000);
pub(super) const THRESHOLDS: Thresholds = Thresholds {
    waiting: Duration::from_secs(5),
    slow_acquire: Duration::from_secs(1),
    no_idle: Duration::from_secs(60),
    stuck_slot: Duration::from_secs(4),
    deadlock: Duration::from_secs(3),
    blocked_runtime: Duration::from_secs(2),
    connect_failing: Duration::from_secs(1),
};

pub(super) fn facts<'a>(pool: &'a PoolView, around: &'a Surroundings) -> Facts<'a> {
    Facts { pool, around, thresholds: &THRESHOLDS, lookup: LOOKUP }
}

pub(crate) fn line(line: u32) -> Origin {
    Origin::made_up(&[(line as usize, "shop::pay", "src/shop.rs", line)])
}

pub(crate) fn problem(kind: Kind) -> Problem {
    Problem::new(kind, line(1), String::new(), "")
}

pub(crate) fn hold(origin: Origin, task: u64, age: f64) -> HoldView {
    let (owner, acquire, runtime) =
        (OwnerId(task), AcquireKind::Waker(task as usize), Some(RUNTIME));
    HoldView {
        id: task,
        slot: task as u32,
        caller: Caller {
            origin,
            owner,
            acquire,
            runtime,
            ..Caller::unrecorded(Location::caller())
        },
        owner: Owner::Task(task),
        age: Duration::from_secs_f64(age),
        threshold: Some(Duration::from_secs(30)),
        is_flagged: false,
        waited: Duration::ZERO,
        last_use: None,
        session: Some(task as i64),
        tends_a_lock: false,
    }
}

pub(crate) fn wait(origin: Origin, task: u64, age: f64) -> WaitView {
    let HoldView { caller: Caller { owner, acquire, runtime, .. }, age, .. } =
        hold(origin, task, age);
    WaitView { id: task, origin, owner, acquire, runtime, age, ancestry: [0; 3], is_at_gate: false }
}

pub(super) fn in_transit(phase: Phase, age: f64) -> TransitView {
    let (age, borrowed_before) = (Duration::from_secs_f64(age), Duration::MAX);
    TransitView {
        slot: Some(0),
        phase,
        age,
        borrower: None,
        borrowed_before,
        hook: None,
        session: None,
    }
}

pub(crate) fn refused(since_first: f64, since_last: f64) -> ConnectTrouble {
    let [since_first, since_last] = [since_first, since_last].map(Duration::from_secs_f64);
    ConnectTrouble { error: "connection refused".into(), attempts: 2, since_first, since_last }
}

pub(crate) fn pool(max: usize, holds: &[HoldView], waits: &[WaitView]) -> PoolView {
    let (held, waiting) = (holds.len(), waits.len());
    let view = PoolView {
        identity: Arc::new(Identity {
            id: 1,
            library: "test",
            target: Default::default(),
            built_at: line(BUILT_AT),
            runtime_bound: false,
            checks_by_itself: false,
            target_may_differ: false,
            built_by: std::thread::current().id(),
        }),
        name: "shop".into(),
        time: NOW,
        gate: None,
        unanswered: Default::default(),
        last_checkout: None,
        counts: Counts { max: Some(max), total: held, held, waiting, ..Counts::default() },
        holds: holds.to_vec(),
        waits: waits.to_vec(),
        transit: Vec::new(),
        wait_streak: waits.iter().map(|wait| wait.age).max().unwrap_or_default(),
        exhausted: Duration::ZERO,
        connect: None,
        demand: Demand::default(),
        lifetimes: Default::default(),
        openers: Vec::new(),
        last_caller: None,
        doings: Default::default(),
        since_last_return: Duration::MAX,
        free_for: Duration::ZERO,
        are_waits_brief: false,
        is_closing: false,
    };
    view.sorted()
}

/// `count` holds of `seconds` each, of which that share went on statements.
pub(super) fn holds(count: u64, seconds: f64, in_database: f64) -> Holds {
    let slot_ns = count as f64 * seconds * 1e9;
    Holds::alike(count, slot_ns as u64, (slot_ns * in_database) as u64)
}

/// Twenty acquires a second, at lines with these recent and usual holds.
pub(super) fn with_traffic(pool: PoolView, lines: &[(u32, Holds, Holds)]) -> PoolView {
    let traffic =
        |&(at, recent, usual): &(_, _, _)| Traffic { origin: Some(line(at)), recent, usual };
    let demand = Demand {
        window: Duration::from_secs(5),
        arrivals: 100,
        by_stack: lines.iter().map(traffic).collect(),
    };
    PoolView { demand, since_last_return: Duration::ZERO, ..pool }
}

/// They hold for 200 ms at line 8.
pub(super) fn turning_over(pool: PoolView) -> PoolView {
    with_traffic(pool, &[(8, holds(50, 0.2, 0.0), Holds::default())])
}

pub(super) fn runs(pool: &mut PoolView, hold: u64, statement: Statement) {
    pool.doings.entry(hold).or_default().statement = Some(statement);
}
