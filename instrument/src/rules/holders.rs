//! `long-hold`, for the holders that have one root: their own code, a lock, or the link to the server.

use super::{
    advice,
    facts::Facts,
    graph::{Cluster, Graph, Root},
    groups::by_site,
    nesting::{self, Relation},
    parked::Awaited,
    problem::Problem,
    sessions::{self, Fate},
};
use crate::{
    clock::millis,
    ledger::view::HoldView,
    model::{Kind, ServerActivity},
    text::{duration, plural},
};

/// One problem for each root of the holds that are past their threshold.
pub(super) fn long_holds(facts: Facts) -> Vec<Problem> {
    let is_due = |hold: &&HoldView| {
        hold.is_overdue(facts.lookup) && (hold.is_flagged || !facts.around.server.is_pending)
    };
    let judge = |cluster: &Cluster| {
        let all = cluster.holds.iter().chain(cluster.blocked.iter().map(|(hold, _)| hold));
        let occurrences = Some(all.filter(|hold| !hold.is_flagged).count() as u64);
        Problem { occurrences, ..describe(&facts, cluster) }
    };
    if !facts.pool.holds.iter().any(|hold| is_due(&hold)) {
        return Vec::new();
    }
    Graph::of_holds(facts, facts.pool.holds.iter().filter(is_due)).iter().map(judge).collect()
}

pub(super) fn describe(facts: &Facts, cluster: &Cluster) -> Problem {
    let shown = cluster.blocked.first().map_or_else(|| cluster.holds[0], |(_, holder)| holder);
    let mut problem = Problem::new(Kind::LongHold, shown.origin(), String::new(), "")
        .with_hold(shown)
        .with_doing(facts.pool, shown, facts.lookup);
    problem.evidence.threshold_ms = shown.threshold.map(millis);
    problem.evidence.server = sessions::of_statement(facts, shown).and_then(Fate::view).cloned();
    (problem.session, problem.evidence.counts) = (shown.session, Some(facts.pool.counts));
    let oldest = cluster.holds.first().unwrap_or(&shown);
    let held = match (cluster.holds.len(), &cluster.root) {
        (..=1, _) => format!("a connection has been held for {}", duration(oldest.age)),
        (count, Root::Line(_)) => format!(
            "{count} connections from one line have been held for up to {}",
            duration(oldest.age)
        ),
        (count, _) => {
            format!("{count} connections have been held for up to {}", duration(oldest.age))
        }
    };
    let passed = oldest.threshold.filter(|&threshold| oldest.age >= threshold);
    problem.message = held
        + &passed.map(|it| format!(", past the threshold of {}", duration(it))).unwrap_or_default();
    match cluster.root {
        Root::Session(root) => behind_a_session(facts, root, &mut problem),
        Root::Unanswered => behind_an_earlier_statement(facts, shown, &mut problem),
        Root::MuteLink => {
            problem.message += advice::mute_link(problem.evidence.server.as_ref());
            problem.advice = advice::MUTE_LINK.to_owned();
        }
        _ => on_their_own(facts, cluster, shown, &mut problem),
    }
    if !cluster.blocked.is_empty() {
        with_those_behind(facts, cluster, &mut problem);
    }
    problem
}

fn on_their_own(facts: &Facts, cluster: &Cluster, shown: &HoldView, problem: &mut Problem) {
    let sessions = cluster.holds.iter().filter_map(|hold| hold.session);
    problem.advice = advice::long_hold(facts, shown, &problem.evidence, sessions);
    let text = |hold: &&HoldView| facts.running(hold).map(|statement| &statement.text);
    if let Some(since) = facts.pool.doings.get(&shown.id).and_then(|doing| doing.unawaited_for) {
        problem.message += &format!(", by work that nobody has awaited for {}", duration(since));
        problem.advice = advice::ABANDONED_JOB.to_owned();
    } else if cluster.holds.len() > 2
        && text(&shown).is_some()
        && cluster.holds.iter().all(|it| text(it) == text(&shown))
    {
        problem.message += ", and all run the same statement";
        problem.advice = format!("{}; {}", problem.advice, advice::SHARE_THE_RESULT);
    } else if problem.evidence.statement.is_none() && problem.evidence.parked.is_empty() {
        let is_open =
            |it: &&HoldView| facts.pool.statement_of(it).is_some_and(|it| it.in_transaction);
        let older = facts.pool.holds.iter().take_while(|hold| hold.age > shown.age).find(is_open);
        let label = "an older transaction, whose locks they may wait for, began";
        problem.related.extend(older.map(|hold| (label.to_owned(), hold.origin())));
    } else if let (Some(parked), None) =
        (problem.evidence.parked.first(), problem.evidence.unparked)
        && facts.running(shown).is_none()
        && cluster.blocked.is_empty()
        && parked.on != Awaited::Other.in_words()
    {
        problem.message += &format!(", waiting on {}", parked.on);
    }
}

fn with_those_behind(facts: &Facts, cluster: &Cluster, problem: &mut Problem) {
    let is_its_own = |(hold, holder): &&(&HoldView, &HoldView)| {
        let same_future = holder.caller.acquire.continues(hold.caller.acquire);
        holder.caller.owner == hold.caller.owner
            && facts.running(holder).is_none()
            && nesting::relation(holder, hold.origin(), same_future, facts.lookup)
                == Relation::Nested
    };
    if let Some((hold, holder)) =
        cluster.blocked.iter().find(is_its_own).filter(|_| !cluster.is_inferred)
    {
        let message = "a statement waits for a lock that its own caller has, on another connection";
        let evidence = std::mem::take(&mut problem.evidence);
        *problem = Problem {
            evidence,
            ..Problem::new(Kind::Deadlock, hold.origin(), message.to_owned(), advice::NESTED)
        };
        return problem.related.push(("that connection was taken".to_owned(), holder.origin()));
    }
    let (count, (first, _)) = (cluster.blocked.len(), cluster.blocked[0]);
    let (likely, verb) = (
        if cluster.is_inferred { "most likely " } else { "" },
        if count == 1 { "waits" } else { "wait" },
    );
    problem.message +=
        &format!(", and {} {likely}{verb} for its locks", plural(count, "other holder"));
    problem.advice = advice::with_lock_timeout(&problem.advice);
    if facts.site(first) != problem.origin.site(facts.lookup) {
        problem.related.push(("the first of those began".to_owned(), first.origin()));
    }
}

fn behind_a_session(facts: &Facts, root: Option<i64>, problem: &mut Problem) {
    let (server, own) = (&facts.around.server, problem.evidence.server.as_ref());
    let chain =
        server.answer.as_deref().zip(own).map(|(it, own)| it.sessions.blockers(own.session));
    let chain: Vec<_> = chain.into_iter().flatten().cloned().collect();
    problem.message += &match &chain[..] {
        [] => ", waiting for a lock whose holder the server does not show".to_owned(),
        [root] => format!(", blocked by a lock of {}", sessions::in_words(root)),
        [first, .., root] => format!(
            ", queued for a lock behind {}, which is blocked by {}",
            sessions::in_words(first),
            sessions::in_words(root)
        ),
    };
    problem.advice = sessions::advice_behind_a_lock(server.server, root);
    if let Some(&origin) =
        server.answer.as_deref().zip(root).and_then(|(it, root)| it.ours.get(&root))
    {
        problem.related.push(("the first of those began".to_owned(), problem.origin));
        problem.origin = origin;
        problem.advice = advice::with_lock_timeout(match chain.last().map(|view| view.activity) {
            Some(ServerActivity::Idle) => {
                "that session's lock was taken here: release it before the connection goes back, or use a transaction's lock"
            }
            _ => "end the transaction from this line sooner, and do slow work outside it",
        });
    }
    problem.evidence.blockers = chain;
}

fn behind_an_earlier_statement(facts: &Facts, shown: &HoldView, problem: &mut Problem) {
    let earlier = &facts.pool.unanswered[&shown.slot];
    let likely = if problem.evidence.server.is_none() { "most likely " } else { "" };
    problem.message += &format!(
        ", {likely}behind `{}`, whose caller gave up {} ago",
        earlier.text,
        duration(earlier.age)
    );
    problem.advice = advice::ABANDONED_STATEMENT.to_owned();
    if let Some(origin) = earlier.holder {
        problem.related.push(("the next borrower took the connection".to_owned(), problem.origin));
        problem.origin = origin;
    }
}

/// Holds that are meant to last, and that leave too little for the rest.
pub(super) fn kept_for_good(facts: &Facts, holds: &[&HoldView]) -> Problem {
    let first = by_site(holds.iter().copied(), facts.lookup)[0].1[0];
    let max = facts.pool.capacity().unwrap_or(holds.len());
    let count = if holds.len() < max { holds.len().to_string() } else { "all".to_owned() };
    let by = if first.tends_a_lock { "a session's lock" } else { "a listener" };
    let message =
        format!("{count} of its {} are kept for good, as for {by} each", plural(max, "connection"));
    let advice = "share one listener among all clients, or give long-lived holders a pool or connections of their own";
    Problem::new(Kind::LongHold, first.origin(), message, advice).with_hold(first)
}
