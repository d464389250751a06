//! Made-up rounds, and the problems that each must give.

use super::{super::fixtures::*, *};
use crate::{
    ledger::view::{ConnectTrouble, Deadline, HoldView},
    model::Phase,
    stack::Origin,
};

impl Judge {
    fn on(
        &mut self,
        pool: &PoolView,
        events: &HashMap<Event, Tally>,
        gave_up: &[GaveUp],
        lookup: Lookup,
    ) -> Vec<Problem> {
        let (runtimes, server) = (&Runtimes::default(), ServerFacts::default());
        let observed = Observed {
            pool,
            events,
            gave_up,
            runtimes,
            server,
            deadlock: None,
            runtime_gone: None,
        };
        self.round(observed, &THRESHOLDS, lookup).0
    }
}

fn problems(pool: &PoolView) -> Vec<Problem> {
    Judge::default().on(pool, &HashMap::new(), &[], LOOKUP)
}

fn kinds(pool: &PoolView) -> Vec<Kind> {
    problems(pool).iter().map(|problem| problem.kind).collect()
}

fn later(seconds: f64, pool: &PoolView) -> PoolView {
    PoolView { time: NOW.plus(Duration::from_secs_f64(seconds)), ..pool.clone() }
}

fn timeout_in(judge: &mut Judge, pool: PoolView) -> Problem {
    let (waited, caller) = (pool.longest_wait(), hold(line(9), 9, 0.0).caller);
    let gave_up = [GaveUp { count: 1, deadline: Deadline::Pools, caller, waited, pool }];
    let problems = judge.on(&gave_up[0].pool, &HashMap::new(), &gave_up, LOOKUP);
    problems.into_iter().find(|it| it.kind == Kind::Timeout).unwrap()
}

#[test]
fn a_short_queue_is_quiet_a_lasting_one_gets_a_size_and_a_backlog_does_not() {
    let busy = |max, waited| {
        turning_over(pool(max, &vec![hold(line(8), 1, 0.1); max], &[wait(line(8), 3, waited)]))
    };
    assert_eq!(kinds(&busy(2, 4.9)), []);
    assert_eq!(kinds(&busy(2, 5.0)), [Kind::Waiting, Kind::Undersized]);
    assert_eq!(kinds(&busy(10, 6.0)), [Kind::Waiting]);
}

#[test]
fn a_pool_stays_undersized_while_its_slots_are_being_replaced() {
    let mut replacing = turning_over(pool(2, &[], &[wait(line(5), 3, 1.0); 3]));
    (replacing.counts.total, replacing.counts.connecting) = (2, 2);
    replacing.wait_streak = Duration::from_secs(6);
    assert_eq!(kinds(&replacing), [Kind::Waiting, Kind::Undersized]);
}

#[test]
fn a_pool_kept_full_by_a_long_lived_holder_is_quiet() {
    let full = |hold| PoolView { exhausted: Duration::from_secs(60), ..pool(1, &[hold], &[]) };
    assert_eq!(kinds(&full(hold(line(5), 1, 1.0))), [Kind::NoIdle]);
    assert_eq!(kinds(&full(HoldView { threshold: None, ..hold(line(5), 1, 61.0) })), []);
}

#[test]
fn a_full_pool_whose_holds_are_far_beyond_their_usual_is_told_though_nobody_is_seen_to_wait() {
    let found = |usual| {
        let full = pool(2, &[hold(line(5), 1, 7.0), hold(line(5), 2, 6.0)], &[]);
        let full = with_traffic(full, &[(5, Default::default(), holds(50, usual, 0.0))]);
        problems(&full).first().map(|it| (it.kind, it.cause, it.origin.site(LOOKUP).line))
    };
    assert_eq!([0.01, 4.0].map(found), [Some((Kind::NoIdle, Some(Kind::LongHold), 5)), None]);
}

#[test]
fn overdue_holds_are_grouped_by_line_and_only_new_ones_are_counted() {
    let flagged = HoldView { is_flagged: true, ..hold(line(7), 1, 90.0) };
    let long_lived = HoldView { threshold: None, ..hold(line(9), 4, 500.0) };
    let holds = [long_lived, flagged, hold(line(7), 2, 31.0), hold(line(8), 3, 29.0)];
    let [problem] = &problems(&pool(5, &holds, &[]))[..] else { panic!("not one") };
    assert_eq!((problem.origin.site(LOOKUP).line, problem.occurrences), (7, Some(1)));
    assert_eq!(
        problem.message,
        "2 connections from one line have been held for up to 1m 30s, past the threshold of 30s"
    );
}

#[test]
fn the_servers_limit_is_only_a_symptom_of_holders_that_have_stalled() {
    let refused_by = |age| {
        let connect =
            Some(ConnectTrouble { error: "too many clients".into(), ..refused(2.0, 0.1) });
        let holds = [hold(line(5), 1, age), hold(line(5), 2, age)];
        let refused =
            problems(&PoolView { connect, ..pool(9, &holds, &[wait(line(8), 3, 2.0)]) }).remove(0);
        (refused.kind, refused.origin.site(LOOKUP).line)
    };
    assert_eq!(
        [3.0, 0.1].map(refused_by),
        [(Kind::ConnectFailing, 5), (Kind::ConnectFailing, BUILT_AT)]
    );
}

#[test]
fn a_slot_is_not_stuck_for_the_time_that_its_runtime_was_blocked() {
    let returning =
        PoolView { transit: vec![in_transit(Phase::Returning, 20.0)], ..pool(1, &[], &[]) };
    let is_stuck = |silence_ms| {
        let mut blocked = problem(Kind::BlockedRuntime);
        blocked.evidence.lasted_ms = Some(silence_ms);
        let around =
            Surroundings { blocked_runtime: Some((RUNTIME, blocked)), ..Default::default() };
        !conditions(facts(&returning, &around)).is_empty()
    };
    assert_eq!([1_000, 19_500].map(is_stuck), [true, false]);
}

#[test]
fn a_slow_acquire_blames_what_kept_it_waiting() {
    let mut judge = Judge::default();
    let leaking = pool(1, &[hold(line(5), 1, 9.0)], &[wait(line(8), 2, 3.0)]);
    judge.on(&leaking, &HashMap::new(), &[], LOOKUP);
    let served = hold(line(8), 2, 3.1);
    let event = Event::SlowAcquire { origin: served.origin(), was_crowded: true };
    let events = [(event, Tally { count: 1, longest: served })].into();
    let slow = judge.on(&later(0.1, &pool(1, &[], &[])), &events, &[], LOOKUP).remove(0);
    assert_eq!((slow.cause, slow.origin.site(LOOKUP).line), (Some(Kind::LongHold), 5));
}

#[test]
fn callers_that_time_out_together_share_the_cause() {
    let holds = [hold(line(5), 1, 9.0), hold(line(5), 2, 9.0)];
    let waits = [wait(line(6), 1, 7.0), wait(line(6), 2, 7.0)];
    let mut judge = Judge::default();
    let causes =
        [0, 1].map(|gone| timeout_in(&mut judge, pool(2, &holds[gone..], &waits[gone..])).cause);
    assert_eq!(causes, [Some(Kind::Deadlock); 2]);
}

#[test]
fn a_faults_backlog_keeps_its_cause_for_those_who_spent_most_of_their_wait_in_it() {
    let leaking = pool(1, &[hold(line(5), 1, 20.0)], &[wait(line(8), 2, 3.0)]);
    let busy = turning_over(pool(2, &[hold(line(8), 1, 0.1); 2], &[wait(line(8), 3, 3.0)]));
    let mut judge = Judge::default();
    let rounds = [later(0.0, &leaking), later(1.0, &busy), later(2.0, &busy)];
    let causes = rounds.map(|pool| timeout_in(&mut judge, pool).cause.unwrap());
    assert_eq!(causes, [Kind::LongHold, Kind::LongHold, Kind::Undersized]);
}

#[test]
fn steady_demand_that_stops_does_not_become_a_burst() {
    let queue = |oldest: f64, apart: f64| {
        let waits: Vec<_> =
            (0..40).map(|n| wait(line(8), n + 3, oldest - n as f64 * apart)).collect();
        turning_over(pool(2, &[hold(line(8), 1, 0.1); 2], &waits))
    };
    let ends_as_burst = |seconds: u32| {
        let mut judge = Judge::default();
        (0..=seconds)
            .for_each(|it| _ = timeout_in(&mut judge, later(it.into(), &queue(1.2, 0.03))));
        timeout_in(&mut judge, later(f64::from(seconds) + 1.0, &queue(3.0, 0.03)))
            .message
            .contains("burst")
    };
    assert_eq!([1, 4].map(ends_as_burst), [true, false]);
}

#[test]
fn only_a_wait_that_will_be_reported_loads_symbols() {
    let loads_symbols = |waited| {
        let origin = Origin::capture(std::panic::Location::caller());
        let leaking = pool(1, &[hold(origin, 1, 9.0)], &[wait(line(8), 2, waited)]);
        Judge::default().on(&leaking, &HashMap::new(), &[], Lookup::Allowed);
        origin.symbols(Lookup::KnownOnly).is_some()
    };
    assert_eq!([0.6, 1.0].map(loads_symbols), [false, true]);
}

#[test]
fn a_few_stuck_slots_point_at_the_cause_that_has_the_rest() {
    let mut pool = pool(6, &vec![hold(line(3), 1, 9.0); 5], &[wait(line(8), 3, 4.5)]);
    pool.transit.push(in_transit(Phase::Validating, 9.0));
    (pool.counts.total, pool.counts.validating, pool.counts.waiting) = (6, 1, 20);
    let stuck = problems(&pool).into_iter().find(|it| it.kind == Kind::StuckSlot).unwrap();
    assert!(stuck.message.contains("mainly because 5 connections"), "{}", stuck.message);
    assert_eq!(stuck.related[0].1.site(LOOKUP).line, 3);
}

#[test]
fn callers_that_wait_in_front_of_the_pool_are_said_to() {
    let pool = pool(9, &vec![hold(line(3), 1, 9.0); 7], &[wait(line(8), 3, 2.0)]);
    let timeout = timeout_in(&mut Judge::default(), PoolView { gate: Some(7), ..pool });
    assert!(timeout.message.contains("a semaphore with 7 permits"), "{}", timeout.message);
}
