//! `connect-failing` and `stuck-slot`: slots that never become ready.

use std::time::Duration;

use super::{
    advice,
    facts::Facts,
    problem::Problem,
    sessions::{self, Fate},
    tuning::STILL_FAILING,
};
use crate::{
    clock::millis,
    ledger::view::{HoldView, PoolView, TransitView},
    model::{Kind, Phase, Statement},
    stack::Origin,
    text::{duration, plural},
};

pub(super) fn is_at_servers_limit(pool: &PoolView) -> bool {
    pool.has_room() && pool.connect.as_ref().is_some_and(|it| advice::is_servers_limit(&it.error))
}

pub(super) fn connect_failing(&Facts { pool, thresholds, .. }: &Facts) -> Option<Problem> {
    let trouble = pool.connect.as_ref().filter(|_| pool.has_room())?;
    let lasted = match pool.counts.waiting {
        0 if trouble.since_last > STILL_FAILING => return None,
        0 => trouble.since_first - trouble.since_last,
        _ => {
            trouble.since_first.min(pool.wait_streak).max(trouble.since_first - trouble.since_last)
        }
    };
    let to = pool.identity.target.get().map(|target| format!(" to {target}"));
    let message = format!(
        "connecting{} has failed in {} over {}: {}",
        to.unwrap_or_default(),
        plural(trouble.attempts as usize, "attempt"),
        duration(trouble.since_first),
        trouble.error,
    );
    let advice = format!(
        "{}; a larger pool or a longer timeout will not help",
        advice::connect_failing(&trouble.error)
    );
    let mut problem = Problem::new(Kind::ConnectFailing, pool.identity.built_at, message, advice);
    problem.evidence.error = Some(trouble.error.to_string());
    problem.evidence.attempts = Some(trouble.attempts);
    problem.evidence.lasted_ms = Some(millis(trouble.since_first));
    problem.evidence.counts = Some(pool.counts);
    problem.related.extend(writer_of_the_file(pool));
    problem.is_reportable = lasted >= thresholds.connect_failing;
    Some(problem)
}

/// Where the database is a file, one transaction can keep new connections out.
fn writer_of_the_file(pool: &PoolView) -> Option<(String, Origin)> {
    pool.identity.target().filter(|target| advice::is_a_file(target))?;
    let is_open = |hold: &&HoldView| pool.statement_of(hold).is_some_and(|it| it.in_transaction);
    let oldest = pool.holds.iter().find(is_open)?;
    Some(("a transaction that may have the file's lock began".to_owned(), oldest.origin()))
}

/// The slots that have been in transit for at least `age`, oldest first. For one that is returning, or is
/// known to be occupied by a statement, `after_a_hold` is enough.
pub(super) fn stuck(pool: &PoolView, age: Duration, after_a_hold: Duration) -> Vec<&TransitView> {
    // A slot that keeps failing to connect is busy, not stuck.
    let is_retrying = pool.connect.as_ref().is_some_and(|trouble| trouble.since_last < age);
    let is_stuck = |slot: &&TransitView| match slot.phase {
        Phase::Untracked => false,
        Phase::Connecting => slot.age >= age && !is_retrying,
        Phase::Returning => slot.age >= after_a_hold,
        _ if slot.slot.is_some_and(|it| pool.unanswered.contains_key(&it)) => {
            slot.age >= after_a_hold
        }
        _ => slot.age >= age,
    };
    pool.transit.iter().filter(is_stuck).collect()
}

pub(super) fn stuck_slot(facts: &Facts, stuck: &[&TransitView]) -> Option<Problem> {
    let (pool, oldest) = (facts.pool, stuck.first()?);
    let (doing, mut advice) = advice::stuck_slot(oldest, pool.identity.target());
    let subject = match stuck.len() {
        1 => "a slot has".to_owned(),
        count => format!("{count} slots have"),
    };
    let mut message = format!("{subject} been stuck {doing} for {}", duration(oldest.age));
    let earlier = oldest.slot.and_then(|slot| pool.unanswered.get(&slot));
    let fate = sessions::of_transit(facts, oldest);
    match (fate, earlier) {
        (Some(Fate::Mute(view)), _) => {
            message += advice::mute_link(view);
            advice = advice::dead_link(pool.identity.library, oldest.phase);
        }
        (_, Some(earlier)) if earlier.has_unread_rows => {
            message += &format!(", behind the unread rows of `{}`", earlier.text);
            advice = "a stream that is dropped early is still read to its end before the connection can be used: \
                limit the statement's rows, fetch them in pages, or close the connection instead".to_owned();
        }
        (_, Some(earlier)) => {
            message += &format!(
                ", behind `{}`, whose caller gave up {} ago",
                earlier.text,
                duration(earlier.age)
            );
            advice = advice::ABANDONED_STATEMENT.to_owned();
        }
        _ => {}
    }
    let borrower = oldest.borrower.filter(|_| oldest.hook.is_none()).map(|caller| caller.origin);
    let origin = earlier.and_then(|it| it.holder).or(borrower).unwrap_or(pool.identity.built_at);
    let mut problem = Problem::new(Kind::StuckSlot, origin, message, advice);
    problem.evidence.server = fate.and_then(Fate::view).cloned();
    problem.related.extend(writer_of_the_file(pool).filter(|_| oldest.phase == Phase::Connecting));
    problem.evidence.statement = earlier.map(|it| Statement {
        text: it.text.clone(),
        running: !it.has_unread_rows,
        has_unread_rows: it.has_unread_rows,
        since_ms: millis(it.age),
        in_transaction: false,
    });
    problem.evidence.phase = Some(oldest.phase);
    problem.evidence.lasted_ms = Some(millis(oldest.age));
    problem.evidence.counts = Some(pool.counts);
    Some(problem)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::{super::fixtures::*, *};
    use crate::ledger::view::Identity;

    #[test]
    fn an_open_transaction_is_named_only_where_it_can_keep_a_connect_out() {
        let notes = |target: &str| {
            let mut pool = pool(2, &[hold(line(5), 1, 9.0)], &[]);
            runs(&mut pool, 1, Statement { in_transaction: true, ..Statement::default() });
            let identity = Identity {
                target: target.to_owned().into(),
                ..Arc::into_inner(pool.identity).unwrap()
            };
            let pool =
                PoolView { identity: identity.into(), connect: Some(refused(5.0, 1.0)), ..pool };
            connect_failing(&facts(&pool, &Default::default())).unwrap().related.len()
        };
        assert_eq!(["shop.db", "db:5432/shop"].map(notes), [1, 0]);
    }

    #[test]
    fn one_failure_is_not_yet_a_finding_and_an_old_one_is_none() {
        let failing = |first, last, waits: &[_]| {
            let pool = PoolView { connect: Some(refused(first, last)), ..pool(2, &[], waits) };
            connect_failing(&facts(&pool, &Default::default())).map(|problem| problem.is_reportable)
        };
        assert_eq!(failing(5.0, 5.0, &[]), Some(false));
        assert_eq!(failing(5.0, 5.0, &[wait(line(1), 1, 0.01)]), Some(false));
        assert_eq!(failing(5.0, 5.0, &[wait(line(1), 1, 5.0)]), Some(true));
        assert_eq!(failing(5.0, 1.0, &[]), Some(true));
        assert_eq!(failing(50.0, 20.0, &[]), None);
    }

    #[test]
    fn the_stuck_slot_is_described_and_not_an_older_one_that_is_busy() {
        let slot = |phase, seconds, borrower| TransitView {
            borrowed_before: Duration::MAX,
            hook: None,
            session: None,
            slot: Some(0),
            phase,
            age: Duration::from_secs(seconds),
            borrower,
        };
        let transit = vec![
            slot(Phase::Untracked, 90, None),
            slot(Phase::Connecting, 60, None),
            slot(Phase::Validating, 5, Some(hold(line(7), 1, 0.0).caller)),
        ];
        let pool = PoolView { transit, connect: Some(refused(60.0, 0.1)), ..pool(4, &[], &[]) };
        let age = Duration::from_secs(4);
        let problem =
            stuck_slot(&facts(&pool, &Default::default()), &stuck(&pool, age, age)).unwrap();
        assert_eq!(problem.message, "a slot has been stuck in a health check for 5s");
        assert_eq!(problem.origin.site(LOOKUP).line, 7);
    }
}
