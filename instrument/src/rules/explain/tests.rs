//! Made-up pools, and the cause that each must get.

use std::{collections::HashMap, sync::Arc};

use super::{
    super::{facts::Surroundings, fixtures::*},
    *,
};
use crate::{
    ledger::{
        traffic::Holds,
        unanswered::Unanswered,
        view::{ConnectTrouble, HoldView, PoolView, TransitView},
    },
    model::{Phase, ServerActivity, ServerView, Statement},
    server::{Answer, Server, ServerFacts, Sessions},
};

fn cause_in(pool: &PoolView, around: &Surroundings) -> Problem {
    explain(facts(pool, around), pool.longest_wait()).cause
}

fn blame(cause: &Problem) -> (Kind, u32) {
    (cause.kind, cause.origin.site(LOOKUP).line)
}

fn cause(pool: &PoolView) -> (Kind, u32) {
    blame(&cause_in(pool, &Surroundings::default()))
}

/// A full pool with holders of these lines and ages, and one caller that has waited for 3 s.
fn full(holders: &[(u32, f64)]) -> PoolView {
    let holds: Vec<_> =
        (1..).zip(holders).map(|(id, &(at, age))| hold(line(at), id, age)).collect();
    pool(holds.len(), &holds, &[wait(line(9), 99, 3.0)])
}

fn statement(text: &str, running: bool, in_transaction: bool) -> Statement {
    Statement {
        text: text.into(),
        running,
        in_transaction,
        since_ms: 2_000,
        ..Statement::default()
    }
}

#[test]
fn the_root_with_most_slots_is_the_cause_unless_most_turn_over() {
    assert_eq!(cause(&turning_over(full(&[(5, 20.0), (5, 9.0), (8, 0.1)]))), (Kind::LongHold, 5));
    assert_eq!(cause(&turning_over(full(&[(5, 40.0), (8, 0.1), (8, 0.1)]))), (Kind::Undersized, 8));
}

#[test]
fn a_few_leaked_slots_are_the_cause_if_the_pool_would_do_with_them() {
    let leaking = full(&[(5, 40.0), (5, 30.0), (8, 0.1), (8, 0.1), (8, 0.1)]);
    assert_eq!(cause(&turning_over(leaking)), (Kind::LongHold, 5));
}

#[test]
fn holders_that_are_younger_than_the_waiters_are_blamed_by_what_is_usual() {
    let usual = [(5, holds(50, 0.02, 0.0), holds(50, 0.02, 0.0))];
    assert_eq!(cause(&with_traffic(full(&[(5, 0.4), (5, 0.3)]), &usual)), (Kind::LongHold, 5));
    assert_eq!(cause(&full(&[(5, 2.9), (5, 2.8)])), (Kind::LongHold, 5));
}

#[test]
fn connects_that_fail_lead_only_if_they_have_most_slots_and_no_stall_brought_them_about() {
    let failing = |max, error: &str| {
        let connect = Some(ConnectTrouble { error: error.into(), ..refused(3.0, 0.1) });
        let waits = [wait(line(9), 99, 3.0); 30];
        cause_in(
            &PoolView { connect, ..pool(max, &full(&[(5, 9.0); 8]).holds, &waits) },
            &Surroundings::default(),
        )
    };
    assert_eq!(blame(&failing(11, "refused")), (Kind::LongHold, 5));
    assert!(failing(11, "refused").related[0].0.contains("3 other slots, is connect-failing"));
    assert_eq!(blame(&failing(20, "refused")), (Kind::ConnectFailing, BUILT_AT));
    assert_eq!(blame(&failing(20, "too many clients")), (Kind::LongHold, 5));
}

#[test]
fn a_pool_with_room_that_it_cannot_use_is_not_told_to_grow() {
    let busy = pool(4, &full(&[(8, 0.1); 3]).holds, &[wait(line(8), 9, 3.0); 5]);
    let busy = PoolView { connect: Some(refused(3.0, 0.1)), ..turning_over(busy) };
    assert_eq!(cause(&busy).0, Kind::ConnectFailing);
}

#[test]
fn a_return_that_hangs_is_blamed_on_its_last_borrower_and_shows_what_that_left() {
    let mut dry = pool(1, &[], &[wait(line(8), 4, 3.0)]);
    let borrower = Some(hold(line(5), 1, 0.0).caller);
    dry.transit.push(TransitView { borrower, ..in_transit(Phase::Returning, 0.5) });
    (dry.counts.total, dry.counts.returning) = (1, 1);
    dry.unanswered.insert(0, Unanswered { text: "BLPOP".into(), ..Unanswered::default() });
    let cause = cause_in(&dry, &Surroundings::default());
    assert_eq!(blame(&cause), (Kind::StuckSlot, 5));
    assert!(cause.message.contains("behind `BLPOP`"), "{}", cause.message);
}

#[test]
fn young_holds_and_untracked_slots_decide_nothing() {
    assert_eq!(
        cause(&pool(1, &[hold(line(5), 1, 0.2)], &[wait(line(8), 4, 0.1)])).0,
        Kind::Unknown
    );
    let mut shared = turning_over(pool(2, &[hold(line(5), 1, 40.0)], &[wait(line(8), 4, 3.0)]));
    (shared.counts.total, shared.counts.untracked) = (2, 1);
    assert_eq!(cause(&shared).0, Kind::Unknown);
}

#[test]
fn a_timeout_that_took_no_real_time_points_at_a_paused_clock() {
    let is_paused = |waited| {
        let mut pool = turning_over(pool(1, &[], &[wait(line(5), 1, waited)]));
        (pool.counts.total, pool.counts.returning) = (1, 1);
        cause_in(&pool, &Surroundings::default()).advice.contains("paused")
    };
    assert_eq!([0.001, 0.3].map(is_paused), [true, false]);
}

#[test]
fn a_lock_is_inferred_only_where_one_holders_could_stop_the_others() {
    let blamed = |first, in_transaction, theirs| {
        let mut pool = full(&[(1, 9.0), (2, 5.0), (2, 5.0), (2, 5.0)]);
        runs(&mut pool, 1, statement(first, false, in_transaction));
        (2..=4).for_each(|id| runs(&mut pool, id, statement(theirs, true, false)));
        cause(&pool).1
    };
    assert_eq!(blamed("update stock set n = ?", true, "UPDATE stock set n = ?"), 1);
    assert_eq!(blamed("lock table stock", true, "select * from stock"), 1);
    assert_eq!(blamed("BEGIN", true, "insert into stock values (?)"), 1);
    assert_eq!(blamed("update stock set n = ?", true, "select pg_sleep(?)"), 2);
    assert_eq!(blamed("select * from stock", true, "update stock set n = ?"), 2);
    assert_eq!(blamed("update stock set n = ?", false, "update stock set n = ?"), 2);
}

#[test]
fn of_holders_from_one_line_the_one_with_the_lock_is_shown() {
    let advice = |text| {
        let mut pool = full(&[(2, 9.0), (2, 8.0), (2, 7.0)]);
        (1..=3).for_each(|id| runs(&mut pool, id, statement(text, id != 2, true)));
        cause_in(&pool, &Surroundings::default()).advice
    };
    assert!(advice("select n from seats for update").starts_with("end the transaction"));
    assert!(advice("select n from seats").starts_with("its statement"));
}

/// The server has just said this of each session: its activity, and who blocks it.
fn told(pool: &PoolView, sessions: &[(i64, ServerActivity, &[i64])]) -> Surroundings {
    let view = |&(session, activity, by): &(i64, _, &[i64])| {
        (
            session,
            ServerView {
                session,
                activity,
                since_ms: 2_000,
                blocked_by: by.to_vec(),
                ..ServerView::default()
            },
        )
    };
    let ours: HashMap<_, _> = pool.holds.iter().map(|it| (it.id as i64, it.origin())).collect();
    let sessions = Sessions(sessions.iter().map(view).collect());
    let answer = Answer {
        asked: NOW,
        answered: NOW,
        asked_about: ours.keys().copied().collect(),
        sessions,
        ours,
    };
    Surroundings::of_server(ServerFacts {
        server: Some(Server::Postgres),
        answer: Some(Arc::new(answer)),
        ..ServerFacts::default()
    })
}

#[test]
fn the_servers_word_counts_for_more_than_the_statements() {
    use ServerActivity::*;
    let mut pool = full(&[(1, 9.0), (2, 5.0), (3, 5.0)]);
    runs(&mut pool, 1, statement("update a", false, true));
    (2..=3).for_each(|id| runs(&mut pool, id, statement("update b", true, false)));
    let cause = |own: ServerActivity, by: &[i64]| {
        let others = [(1, IdleInTransaction, &[][..]), (70, Blocked, &[71]), (71, Running, &[])];
        cause_in(&pool, &told(&pool, &[&[(2, own, by), (3, own, by)], &others[..]].concat()))
    };
    let ours = cause(Blocked, &[1]);
    assert!(blame(&ours).1 == 1 && ours.message.ends_with("2 other holders wait for its locks"));
    let foreign = cause(Blocked, &[70]);
    assert_eq!(Vec::from_iter(foreign.evidence.blockers.iter().map(|it| it.session)), [70, 71]);
    assert!(foreign.advice.contains("pg_terminate_backend(71)"), "{}", foreign.advice);
    assert_eq!(cause(Idle, &[]).advice, advice::MUTE_LINK);
}

#[test]
fn a_lock_of_a_holder_that_waits_for_the_pool_closes_a_cycle() {
    let holds = [hold(line(1), 1, 9.0), hold(line(2), 2, 5.0)];
    let mut pool = pool(2, &holds, &[wait(line(3), 1, 3.0)]);
    runs(&mut pool, 1, statement("update a", false, true));
    runs(&mut pool, 2, statement("update a", true, false));
    assert_eq!(cause(&pool), (Kind::Deadlock, 3));
}

#[test]
fn a_statement_is_called_slow_only_once_the_server_is_seen_to_work_on_it() {
    let mut pool = full(&[(1, 9.0)]);
    runs(&mut pool, 1, statement("select a", true, false));
    let mut around = told(&pool, &[(1, ServerActivity::Running, &[])]);
    assert!(cause_in(&pool, &around).advice.contains("query faster"));
    around.server.answer = None;
    let advice = cause_in(&pool, &around).advice;
    assert!(advice.contains("where pid in (1)") && !advice.contains("faster"), "{advice}");
}

#[test]
fn a_larger_pool_is_advised_only_where_the_time_goes_on_statements_that_are_as_fast_as_ever() {
    let advice = |recent: Holds, usual: Holds, other_waits: bool| {
        let pool = with_traffic(full(&[(8, 0.1); 2]), &[(8, recent, usual)]);
        let mut around = Surroundings::default();
        around.profile.waiters.extend(other_waits.then(|| line(9).site(LOOKUP)));
        cause_in(&pool, &around).advice
    };
    let (queries, none) = (holds(50, 0.2, 0.9), Holds::default());
    // 20 a second for 200 ms each is 4 in use.
    assert!(advice(queries, queries, false).starts_with("raise the maximum to 5"));
    assert!(advice(holds(50, 0.2, 0.1), none, false).starts_with("drop the connection"));
    assert!(advice(queries, holds(50, 0.04, 0.9), false).starts_with("the server is the limit"));
    assert!(advice(queries, none, true).contains("a pool of its own"));
}

#[test]
fn a_steady_queue_that_a_stall_has_aged_is_not_a_burst() {
    // It serves a caller every 100 ms.
    let is_burst = |apart: f64| {
        let waits: Vec<_> =
            (0..14).map(|n| wait(line(8), n + 3, 20.0 - n as f64 * apart)).collect();
        let busy = turning_over(pool(2, &[hold(line(8), 1, 0.1); 2], &waits));
        cause_in(&busy, &Surroundings::default()).message.starts_with("a burst")
    };
    assert_eq!([0.001, 0.1].map(is_burst), [true, false]);
}

#[test]
fn callers_that_give_up_while_connecting_are_demand_only_if_connections_came_back_at_first() {
    let after = |wait_streak, since_last_return| {
        let mut pool = PoolView {
            transit: vec![in_transit(Phase::Connecting, 0.02); 2],
            wait_streak: Duration::from_secs(wait_streak),
            since_last_return: Duration::from_secs(since_last_return),
            ..pool(2, &[], &[wait(line(5), 1, 2.0)])
        };
        (pool.counts.total, pool.counts.connecting) = (2, 2);
        cause(&pool)
    };
    assert_eq!(after(20, 17), (Kind::Undersized, 5));
    assert_eq!(after(20, 20), (Kind::StuckSlot, BUILT_AT));
    assert_eq!(after(2, 0).0, Kind::Unknown);
}

#[test]
fn a_leader_that_pings_is_long_lived_until_it_stops() {
    let limit = |seconds| {
        let last_use = Some((std::panic::Location::caller(), Duration::from_secs(seconds)));
        HoldView { tends_a_lock: true, last_use, ..hold(line(1), 1, 500.0) }.limit(LOOKUP)
    };
    assert_eq!([5, 31].map(|ago| limit(ago).is_none()), [true, false]);
}
