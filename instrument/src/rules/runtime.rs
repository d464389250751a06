//! `blocked-runtime` and `runtime-gone`: the runtime under the pool.

use std::time::Duration;

use super::{
    facts::Facts,
    problem::Problem,
    tuning::{JUST_TAKEN, NOTICEABLE_SILENCE as NOTICEABLE},
};
use crate::{
    clock::millis,
    host::{
        heartbeat::{RuntimeId, Runtimes},
        tasks::Stuck,
    },
    ledger::{
        caller::AcquireKind,
        view::{HoldView, PoolView, TransitView, WaitView},
    },
    model::{Counts, Kind, Phase, Severity},
    settings::Thresholds,
    stack::{self, Lookup, Origin},
    text::duration,
};

/// Of several silent runtimes, the one that hurts and has been silent longest. `earlier` is the last round's.
pub(super) fn blocked_runtime(
    pool: &PoolView,
    runtimes: &Runtimes,
    thresholds: &Thresholds,
    earlier: Option<&(RuntimeId, Problem)>,
) -> Option<(RuntimeId, Problem)> {
    let silent = runtimes.silences.iter().filter(|&(_, &silence)| silence >= NOTICEABLE);
    let problems = silent.filter_map(|(&runtime, &silence)| {
        let is_this = |it: &&(RuntimeId, Problem)| {
            it.0 == runtime && it.1.evidence.lasted_ms <= Some(millis(silence))
        };
        let earlier = earlier.filter(is_this).map(|(_, problem)| problem);
        let problem = blocked(pool, runtime, silence, &runtimes.stuck, earlier)?;
        Some((runtime, Problem { is_reportable: silence >= thresholds.blocked_runtime, ..problem }))
    });
    problems.max_by_key(|(_, problem)| (problem.severity, problem.evidence.lasted_ms))
}

/// Whether a blocked runtime has this holder's task, or may have its connection's socket while that is in use.
pub(super) fn holds_up(facts: &Facts, hold: &HoldView) -> bool {
    let may_need_socket = facts.pool.statement_of(hold).is_none_or(|it| it.running);
    facts.around.blocked_runtime.as_ref().is_some_and(|(runtime, problem)| {
        problem.severity > Severity::Info
            && (hold.caller.runtime == Some(*runtime)
                || may_need_socket && facts.pool.openers.contains(runtime))
    })
}

fn blocked(
    pool: &PoolView,
    runtime: RuntimeId,
    silence: Duration,
    stuck: &[Stuck],
    earlier: Option<&Problem>,
) -> Option<Problem> {
    let here = Some(runtime);
    let holds = pool.holds.iter().filter(|hold| hold.threshold.is_some()).map(|hold| hold.caller);
    let newest_hold = holds.rev().find(|caller| caller.runtime == here);
    let mut borrowers = pool.transit.iter().filter_map(|slot| slot.borrower);
    let in_transit = borrowers.find(|caller| caller.runtime == here);
    let waiter = pool.waits.iter().rev().find(|wait| wait.runtime == here);
    let is_awaited = holds_anyone_up(pool);
    let serves_others = pool.openers.contains(&runtime)
        && (is_awaited || pool.holds.iter().any(|hold| hold.caller.runtime != here));

    let last_here = pool.last_caller.filter(|caller| caller.runtime == here);
    let origin = newest_hold.or(in_transit).or(last_here).map(|caller| caller.origin);
    let origin = origin.or(waiter.map(|wait| wait.origin)).unwrap_or(pool.identity.built_at);
    // A runtime that is driven only inside `block_on` rests in between, and that hurts nobody.
    let hurts = serves_others || is_awaited;
    if newest_hold.or(in_transit).is_none() && waiter.is_none() && !serves_others {
        return None;
    }
    let message = format!(
        "a Tokio runtime that this pool depends on has not polled its tasks for {}",
        duration(silence)
    );
    let otherwise = || match stuck.iter().any(|poll| poll.lasted + NOTICEABLE >= silence) {
        true => (
            origin,
            ": a task that holds no connection does not yield",
            look("in `main` and the handlers"),
        ),
        // One blocking poll may follow another, with no other task in between.
        false => earlier.map_or((origin, "", look("near this checkout")), |it| {
            (it.origin, "", it.advice.clone())
        }),
    };
    let (origin, culprit, advice) = culprit(pool, silence, stuck).unwrap_or_else(otherwise);
    let mut problem = Problem::new(Kind::BlockedRuntime, origin, message + culprit, advice);
    problem.evidence.lasted_ms = Some(millis(silence));
    problem.evidence.counts = Some(pool.counts);
    Some(if hurts { problem } else { problem.only_suspected() })
}

/// A caller in its own health check does not count as waiting, and nor does a close.
fn holds_anyone_up(pool: &PoolView) -> bool {
    let is_long_check = |slot: &TransitView| {
        slot.slot.is_some() && slot.phase == Phase::Validating && slot.age >= NOTICEABLE
    };
    pool.counts.waiting > 0
        || pool.is_closing && pool.counts.total > 0
        || !pool.identity.checks_by_itself && pool.transit.iter().any(is_long_check)
}

/// A connection has lain ready, and the caller whose turn it is does not come for it.
///
/// Its runtime may be well, as when its task awaits something else, or blocks in `block_on` beside idle workers.
pub(super) fn unpolled_waiter(pool: &PoolView) -> Option<Problem> {
    let Counts { connecting, validating, untracked, .. } = pool.counts;
    let first = pool.waits.iter().find(|wait| !wait.is_at_gate);
    let first = first.filter(|wait| wait.acquire != AcquireKind::Blocking)?;
    let waiting = pool.waits.iter().filter(|wait| !wait.is_at_gate).count();
    // One that is polled at last may still take the connection, just before it sees its deadline.
    let is_just_taken = |slot: &&TransitView| {
        slot.phase == Phase::Validating && slot.hook.is_none() && slot.age < JUST_TAKEN
    };
    let just_taken = pool.transit.iter().filter(is_just_taken).count();
    let have_slots = (connecting + validating).saturating_sub(just_taken);
    if pool.free_for < NOTICEABLE || waiting <= have_slots || untracked > 0 {
        return None;
    }
    let message = format!(
        "a connection has been free for {}, but this acquire, whose turn it is, has not been polled",
        duration(pool.free_for)
    );
    let advice = "its task blocks, or awaits something else while this future lies in a `buffered` stream or a \
        `select!`: move blocking code to `spawn_blocking`, and spawn or drop a future that is not being awaited";
    Some(Problem::new(Kind::BlockedRuntime, first.origin, message, advice))
}

fn look(place: &str) -> String {
    format!(
        "look {place} for blocking code on a runtime thread, such as a sleep, a lock, file I/O or a nested \
         `block_on`, and move it to `spawn_blocking`"
    )
}

/// The task that has been in one poll for as long as its runtime is silent: its line, words for it, and advice.
fn culprit(
    pool: &PoolView,
    silence: Duration,
    stuck: &[Stuck],
) -> Option<(Origin, &'static str, String)> {
    let stuck = || stuck.iter().filter(|poll| poll.lasted + NOTICEABLE >= silence);
    let is_stuck = |hold: &&HoldView| {
        pool.doings.get(&hold.id).is_some_and(|it| stuck().any(|poll| it.task == Some(poll.task)))
    };
    if let Some(holder) = pool.holds.iter().rev().find(is_stuck) {
        return Some((
            holder.origin(),
            ": the task that holds this connection does not yield",
            look("after this checkout"),
        ));
    }
    let is_in_get = |wait: &&WaitView| {
        wait.acquire == AcquireKind::Blocking && stuck().any(|poll| poll.task == wait.ancestry[0])
    };
    if let Some(waiter) = pool.waits.iter().find(is_in_get) {
        // The blocking call is at fault, even in a helper that hands its guard out.
        let location = waiter.origin.location;
        let own_line = stack::site_in_application(location)
            .filter(|line| *line != waiter.origin.site(Lookup::KnownOnly));
        return Some((
            own_line.map_or(waiter.origin, |_| Origin::without_stack(location)),
            ": this acquire blocks one of its threads",
            "holders on that runtime cannot finish while callers block it: take and use the connection inside \
             `spawn_blocking`, or use an async pool"
                .to_owned(),
        ));
    }
    let spawned = stuck()
        .filter_map(|poll| poll.spawned)
        .find(|at| stack::site_in_application(at).is_some())?;
    Some((
        Origin::without_stack(spawned),
        ": the task that was spawned here does not yield",
        look("in that task"),
    ))
}

/// Also gives the runtimes in question. A pool that nobody uses afterwards is just shutting down.
pub(crate) fn runtime_gone(
    pool: &PoolView,
    runtimes: &Runtimes,
) -> Option<(Problem, Vec<RuntimeId>)> {
    let now = pool.time;
    let last_wait = pool.waits.last().map(|wait| (wait.age, wait.origin));
    let last_grant = pool.last_caller.map(|caller| (now.since(caller.time), caller.origin));
    let (asked_ago, asker) = last_wait.or(last_grant)?;
    let ended_before = |runtime: &&RuntimeId| {
        runtimes.ended.get(runtime).is_some_and(|&ended| now.since(ended) > asked_ago)
    };
    let gone: Vec<_> = pool.openers.iter().filter(ended_before).copied().collect();
    if gone.is_empty() {
        return None;
    }
    let message =
        "the pool is in use after the Tokio runtime that opened its connections shut down";
    let advice = "such connections hang or fail: build one pool for each runtime, as one in each \
                  `#[tokio::test]`, or run all its users on one runtime";
    let mut problem =
        Problem::new(Kind::RuntimeGone, pool.identity.built_at, message.into(), advice);
    problem.related.push(("it was used afterwards".to_owned(), asker));
    problem.evidence.counts = Some(pool.counts);
    problem.occurrences = Some(gone.len() as u64);
    Some((problem, gone))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::{super::fixtures::*, *};
    use crate::ledger::view::Identity;

    #[test]
    fn a_silent_runtime_is_a_warning_only_when_someone_waits() {
        let silences = [(RUNTIME, Duration::from_secs(3))].into();
        let runtimes = Runtimes { silences, ..Runtimes::default() };
        let severity = |holds: &[_], waits: &[_]| {
            blocked_runtime(&pool(1, holds, waits), &runtimes, &THRESHOLDS, None)
                .map(|it| it.1)
                .map(|problem| problem.severity)
        };
        let held = [hold(line(5), 1, 3.0)];
        assert_eq!(severity(&[], &[]), None);
        assert_eq!(severity(&held, &[]), Some(Severity::Info));
        assert_eq!(severity(&held, &[wait(line(6), 2, 3.0)]), Some(Severity::Warning));
    }

    #[test]
    fn a_callers_health_check_and_a_close_are_held_up_though_neither_is_a_waiter() {
        let silences = [(RUNTIME, Duration::from_secs(3))].into();
        let runtimes = Runtimes { silences, ..Runtimes::default() };
        let warns = |phase, checks_by_itself, is_closing| {
            let (mut pool, transit) = (pool(1, &[], &[]), vec![in_transit(phase, 3.0)]);
            pool.counts.total = 1;
            let identity = Identity { checks_by_itself, ..Arc::into_inner(pool.identity).unwrap() };
            let (identity, openers) = (identity.into(), vec![RUNTIME]);
            let pool = PoolView { identity, openers, transit, is_closing, ..pool };
            blocked_runtime(&pool, &runtimes, &THRESHOLDS, None)
                .map(|it| it.1)
                .is_some_and(|it| it.severity > Severity::Info)
        };
        assert_eq!([false, true].map(|own| warns(Phase::Validating, own, false)), [true, false]);
        assert_eq!([true, false].map(|close| warns(Phase::Returning, false, close)), [true, false]);
    }

    #[test]
    fn a_waiter_is_unpolled_if_a_connection_has_lain_free_and_it_has_no_slot_of_its_own() {
        let blamed = |free_for: f64, own: Option<(Phase, f64)>| {
            let mut pool = pool(2, &[], &[wait(line(5), 1, 3.0)]);
            pool.free_for = Duration::from_secs_f64(free_for);
            pool.transit.extend(own.map(|(phase, age)| in_transit(phase, age)));
            let count = |phase| pool.transit.iter().filter(|slot| slot.phase == phase).count();
            [pool.counts.connecting, pool.counts.validating] =
                [Phase::Connecting, Phase::Validating].map(count);
            unpolled_waiter(&pool).map(|problem| problem.origin.site(LOOKUP).line)
        };
        assert_eq!([0.1, 2.5].map(|free_for| blamed(free_for, None)), [None, Some(5)]);
        let slots =
            [(Phase::Connecting, 3.0), (Phase::Validating, 0.4), (Phase::Validating, 0.001)];
        assert_eq!(slots.map(|own| blamed(2.5, Some(own))), [None, None, Some(5)]);
    }

    #[test]
    fn an_acquire_that_blocks_a_runtimes_thread_is_blamed_and_one_in_a_blocking_job_is_not() {
        let blamed = |stuck_task| {
            let lasted = Duration::from_secs(3);
            let stuck = vec![Stuck { task: stuck_task, spawned: None, lasted }];
            let runtimes =
                Runtimes { silences: [(RUNTIME, lasted)].into(), stuck, ..Runtimes::default() };
            let waiter = WaitView {
                acquire: AcquireKind::Blocking,
                ancestry: [2, 0, 0],
                ..wait(line(6), 2, 3.0)
            };
            let problem = blocked_runtime(
                &pool(1, &[hold(line(5), 1, 3.0)], &[waiter]),
                &runtimes,
                &THRESHOLDS,
                None,
            )
            .map(|it| it.1);
            problem.unwrap().origin.site(LOOKUP).line
        };
        assert_eq!([2, 3].map(blamed), [6, 5]);
    }

    #[test]
    fn a_brief_silence_elsewhere_does_not_hide_a_frozen_runtime() {
        let runtime_id = |id: u64| RuntimeId(id.try_into().unwrap());
        let on = |id| WaitView { runtime: Some(runtime_id(id)), ..wait(line(id as u32), id, 3.0) };
        let silence =
            |id| (runtime_id(id), Duration::from_millis(if id == 7 { 3_000 } else { 600 }));
        let runtimes = Runtimes { silences: (1..40).map(silence).collect(), ..Runtimes::default() };
        let waits: Vec<_> = (1..40).map(on).collect();
        let problem = blocked_runtime(&pool(1, &[], &waits), &runtimes, &THRESHOLDS, None)
            .map(|it| it.1)
            .unwrap();
        assert_eq!((problem.origin.site(LOOKUP).line, problem.is_reportable), (7, true));
    }
}
