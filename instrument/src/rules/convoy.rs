//! Whom to blame for long holds: their own line, or the holder behind whose lock their statements queue.

use super::{advice, groups::by_site, holds, problem::Problem};
use crate::{
    ledger::view::{HoldView, PoolView},
    model::{Kind, Site, Statement},
    stack::Lookup,
    text::{duration, plural, sql::Access},
};

fn needs_a_lock(statement: &Statement) -> bool {
    Access::of(&statement.text) >= Access::Locks
}

fn locks_a_table(statement: &Statement) -> bool {
    Access::of(&statement.text) == Access::LocksTable
}

/// An older holder from another line, in a transaction, which has not moved since `crowd` began to wait.
fn older_transaction<'a>(
    pool: &'a PoolView,
    crowd: &[&HoldView],
    lookup: Lookup,
) -> Option<(&'a HoldView, &'a Statement)> {
    let (first, site) = (crowd[0], crowd[0].origin().site(lookup));
    let mut older = pool.holds.iter().take_while(|hold| hold.age > first.age);
    older.find_map(|hold| {
        let statement = pool.statement_of(hold)?;
        let may_have_locks =
            statement.in_transaction || statement.running && locks_a_table(statement);
        (may_have_locks && hold.origin().site(lookup) != site).then_some((hold, statement))
    })
}

/// Shows the oldest of `crowd`, unless their statements queue behind one of themselves, as for a hot row.
fn of_one_line(pool: &PoolView, crowd: &[&HoldView], lookup: Lookup) -> Problem {
    let mut problem = holds::long_hold(pool, crowd, lookup);
    let lasting = || {
        let statements = crowd.iter().filter_map(|&hold| Some((hold, pool.statement_of(hold)?)));
        statements.filter(|(hold, it)| advice::is_much_of(hold, it) && needs_a_lock(it))
    };
    let blocked = lasting().filter(|(_, it)| it.running).count();
    let root = lasting().find(|(_, it)| it.in_transaction && !it.running);
    if let Some((root, _)) = root.filter(|_| blocked > 0) {
        problem = problem.with_hold(root).with_doing(pool, root, lookup);
        let verb = if blocked == 1 { "waits" } else { "wait" };
        problem.message +=
            &format!(", and {blocked} of them most likely {verb} for a lock of the one shown");
        (problem.advice, problem.session) =
            (advice::long_hold(root, &problem.evidence), root.session);
    }
    problem
}

/// One problem for each line that has holds past their threshold.
pub(super) fn long_holds(pool: &PoolView, lookup: Lookup) -> Vec<Problem> {
    let overdue = pool.holds.iter().filter(|hold| hold.is_overdue(lookup));
    let judge = |(_, holds): (Site, Vec<&HoldView>)| {
        let mut problem = of_one_line(pool, &holds, lookup);
        let blamed = root_or_crowd(pool, &holds, lookup).origin;
        // That one is older, and so has a finding of its own.
        if blamed != problem.origin {
            problem.advice = format!(
                "most likely it only waits for a lock: end the transaction from {} sooner",
                blamed.site(lookup)
            );
            problem.related.push(("that transaction began".to_owned(), blamed));
        }
        let new = holds.iter().filter(|hold| !hold.is_flagged);
        Problem { occurrences: Some(new.count() as u64), ..problem }
    };
    by_site(overdue, lookup).into_iter().map(judge).collect()
}

/// The problem of `crowd`, which come from one line, oldest first; or that of the holder that they wait for.
pub(super) fn root_or_crowd(pool: &PoolView, crowd: &[&HoldView], lookup: Lookup) -> Problem {
    let mut of_crowd = of_one_line(pool, crowd, lookup);
    let Some((root, last)) = older_transaction(pool, crowd, lookup) else { return of_crowd };
    let is_blocked = |hold: &&HoldView| {
        pool.statement_of(hold)
            .is_some_and(|it| it.running && (needs_a_lock(it) || locks_a_table(last)))
    };
    // A transaction that is seen to have only read has no lock that a statement would wait for.
    let has_only_read = Access::of(&last.text) == Access::Reads
        && !crowd.iter().flat_map(|it| pool.statement_of(it)).any(locks_a_table);
    if has_only_read || !crowd.iter().all(is_blocked) {
        if of_crowd.evidence.parked.is_empty()
            || of_crowd.evidence.statement.as_ref().is_some_and(|it| it.running)
        {
            of_crowd.related.push((
                "an older transaction, whose locks they may wait for, began".to_owned(),
                root.origin(),
            ));
        }
        return of_crowd;
    }
    let message = format!(
        "a transaction has been open for {}, and {} on other connections most likely wait for its locks",
        duration(root.age),
        plural(crowd.len(), "later statement"),
    );
    let advice = "end this transaction sooner, and do slow work outside it; a lock timeout would make the others fail early";
    let mut problem = Problem::new(Kind::LongHold, root.origin(), message, advice)
        .with_hold(root)
        .with_doing(pool, root, lookup);
    problem.related.push(("those statements began".to_owned(), crowd[0].origin()));
    (problem.session, problem.evidence.counts) = (root.session, Some(pool.counts));
    problem
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};

    /// The line blamed where three holders from line 2 run `theirs`, after one from line 1 ran `first`.
    fn blamed(first: &str, in_transaction: bool, theirs: &str) -> u32 {
        let crowd = line(2);
        let holds =
            [hold(line(1), 1, 9.0), hold(crowd, 2, 5.0), hold(crowd, 3, 5.0), hold(crowd, 4, 5.0)];
        let mut pool = pool(4, &holds, &[]);
        for hold in &holds {
            let (text, running) = if hold.id == 1 { (first, false) } else { (theirs, true) };
            runs(
                &mut pool,
                hold.id,
                Statement {
                    text: text.into(),
                    running,
                    in_transaction,
                    since_ms: 5_000,
                    ..Statement::default()
                },
            );
        }
        root_or_crowd(&pool, &holds[1..].iter().collect::<Vec<_>>(), LOOKUP)
            .origin
            .site(LOOKUP)
            .line
    }

    #[test]
    fn the_root_is_blamed_only_where_its_locks_could_stop_the_others() {
        assert_eq!(blamed("update stock set n = ?", true, "UPDATE stock set n = ?"), 1);
        assert_eq!(blamed("lock table stock", true, "select * from stock"), 1);
        assert_eq!(blamed("BEGIN", true, "insert into stock values (?)"), 1);
        assert_eq!(blamed("update stock set n = ?", true, "select pg_sleep(?)"), 2);
        assert_eq!(blamed("select * from stock", true, "update stock set n = ?"), 2);
        assert_eq!(blamed("update stock set n = ?", false, "update stock set n = ?"), 2);
    }

    #[test]
    fn of_holders_from_one_line_the_one_with_the_lock_is_shown() {
        let advice = |text: &str| {
            let holds = [hold(line(2), 1, 9.0), hold(line(2), 2, 8.0), hold(line(2), 3, 7.0)];
            let mut pool = pool(3, &holds, &[]);
            for hold in &holds {
                let (text, running, since_ms) = (text.into(), hold.id != 2, 5_000);
                let statement = Statement {
                    text,
                    running,
                    since_ms,
                    in_transaction: true,
                    has_unread_rows: false,
                };
                runs(&mut pool, hold.id, statement);
            }
            root_or_crowd(&pool, &holds.each_ref(), LOOKUP).advice
        };
        assert!(advice("select n from seats for update").starts_with("end the transaction"));
        assert!(advice("select n from seats").starts_with("its statement"));
    }

    #[test]
    fn overdue_holds_are_grouped_by_line_and_only_new_ones_are_counted() {
        let flagged = HoldView { is_flagged: true, ..hold(line(7), 1, 90.0) };
        let long_lived = HoldView { threshold: None, ..hold(line(9), 4, 500.0) };
        let holds = [long_lived, flagged, hold(line(7), 2, 31.0), hold(line(8), 3, 29.0)];
        let [problem] = &long_holds(&pool(4, &holds, &[]), LOOKUP)[..] else { panic!("not one") };
        assert_eq!((problem.origin.site(LOOKUP).line, problem.occurrences), (7, Some(1)));
        assert_eq!(
            problem.message,
            "2 connections from one line have been held for up to 1m 30s, past the threshold of 30s"
        );
    }
}
