//! Made-up states for the rules' tests. Ages are in seconds.

use std::{panic::Location, sync::Arc, time::Duration};

use super::problem::Problem;
use crate::{
    host::heartbeat::RuntimeId,
    ledger::{
        caller::{AcquireKind, Caller, OwnerId},
        view::{ConnectTrouble, Demand, HoldView, Identity, PoolView, TransitView, WaitView},
    },
    model::{Counts, Kind, Owner, Phase, Statement},
    stack::{Lookup, Origin},
};

pub(crate) const LOOKUP: Lookup = Lookup::KnownOnly;
pub(super) const RUNTIME: RuntimeId = RuntimeId(std::num::NonZeroU64::MIN);
pub(super) const BUILT_AT: u32 = 100;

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
        slot: 0,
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
        session: None,
    }
}

pub(crate) fn wait(origin: Origin, task: u64, age: f64) -> WaitView {
    let HoldView { caller: Caller { owner, acquire, runtime, .. }, age, .. } =
        hold(origin, task, age);
    WaitView { id: task, origin, owner, acquire, runtime, age, ancestry: [0; 3] }
}

pub(super) fn in_transit(phase: Phase, age: f64) -> TransitView {
    let (age, borrowed_before) = (Duration::from_secs_f64(age), Duration::MAX);
    TransitView { slot: Some(0), phase, age, borrower: None, borrowed_before, hook: None }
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
        counts: Counts { max: Some(max), total: held, held, waiting, ..Counts::default() },
        holds: holds.to_vec(),
        waits: waits.to_vec(),
        transit: Vec::new(),
        wait_streak: Duration::ZERO,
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

/// Twenty acquires a second, which hold for 200 ms.
pub(crate) fn turning_over(pool: PoolView) -> PoolView {
    let (window, held) = (Duration::from_secs(5), Duration::from_secs(10));
    PoolView { demand: Demand { window, arrivals: 100, returns: 50, held, busiest: None }, ..pool }
}

pub(super) fn runs(pool: &mut PoolView, hold: u64, statement: Statement) {
    pool.doings.entry(hold).or_default().statement = Some(statement);
}
