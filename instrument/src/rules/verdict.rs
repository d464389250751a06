//! How a pool is doing, in one sentence, and how a condition has ended.

use super::{
    explain::explain, explanation::Explanation, facts::Facts, one_pool, problem::Problem, symptoms,
    tuning,
};
use crate::{
    clock::Moment,
    ledger::view::PoolView,
    model::{Finding, Kind, Severity, Verdict, policy::Pacing},
    text::{duration, plural},
};

/// `explained` is the last round's explanation, with that round's time. `active` are the pool's findings that
/// still hold, oldest first.
pub(crate) fn verdict<'a>(
    facts: Facts,
    explained: Option<&(Moment, Explanation)>,
    last_gave_up: Option<Moment>,
    active: impl Iterator<Item = &'a Finding>,
) -> Verdict {
    let pool = facts.pool;
    let of_problem = |severity, words: &str, problem: Problem| Verdict {
        severity,
        kind: Some(problem.kind),
        site: Some(problem.origin.site(facts.lookup)),
        message: format!("{words}{}", problem.message),
        advice: problem.advice,
        parked: problem.evidence.parked,
        unparked: problem.evidence.unparked,
        statement: problem.evidence.statement,
    };
    let within = |time| {
        explained.filter(|(round, _)| pool.time.since(*round) <= time).map(|it| it.1.cause.clone())
    };
    if pool.wait_streak >= tuning::DRY_AFTER && !pool.are_waits_brief {
        let known = within(tuning::DRY_AFTER).filter(|cause| cause.kind != Kind::Unknown);
        let cause = known.unwrap_or_else(|| {
            explain(facts, pool.wait_streak.min(pool.longest_wait()).max(tuning::AT_ONCE)).cause
        });
        let hedge = if cause.kind == Kind::Deadlock && !cause.is_reportable {
            "this may be a deadlock, as "
        } else {
            ""
        };
        let (waiting, streak) = (plural(pool.counts.waiting, "caller"), duration(pool.wait_streak));
        return of_problem(
            Severity::Critical,
            &format!("dry for {streak}, {waiting} waiting: {hedge}"),
            cause,
        );
    }
    if let Some(cause) = last_gave_up
        .filter(|&it| pool.time.since(it) <= tuning::STILL_DRY)
        .and_then(|_| within(tuning::STILL_DRY))
    {
        return of_problem(Severity::Critical, "callers have just given up: ", cause);
    }
    // These will come again, or take more than a view to see.
    let stays = |finding: &&Finding| {
        let is_beyond_a_view = matches!(
            finding.kind,
            Kind::BlockedRuntime | Kind::DuplicatePools | Kind::ConnectFailing
        );
        finding.severity > Severity::Info
            && (is_beyond_a_view || finding.kind.policy().pacing == Pacing::Fault)
    };
    let finding = active.filter(stays).last();
    let is_blocked = finding.is_some_and(|it| it.kind == Kind::BlockedRuntime);
    if let Some(problem) =
        one_pool::conditions(facts).into_iter().find(|it| !is_blocked || it.kind != Kind::StuckSlot)
    {
        return of_problem(Severity::Warning, "", problem);
    }
    if let Some(stalled) = symptoms::stalled_for(&facts) {
        return of_problem(
            Severity::Warning,
            "full, and held far longer than usual: ",
            explain(facts, stalled).cause,
        );
    }
    if let Some(finding) = finding {
        return Verdict {
            severity: Severity::Warning,
            kind: Some(finding.kind),
            message: finding.message.clone(),
            advice: finding.advice.clone(),
            site: Some(finding.site.clone()),
            ..Verdict::default()
        };
    }
    let in_use = pool.counts.held + pool.counts.untracked;
    let of_max = pool.counts.max.map(|max| format!(" of {max}")).unwrap_or_default();
    let is_full =
        pool.exhausted >= tuning::DRY_AFTER && pool.since_last_return >= tuning::DRY_AFTER;
    let state = if is_full { "full" } else { "healthy" };
    Verdict { message: format!("{state}: {in_use}{of_max} in use"), ..Verdict::default() }
}

/// For a condition that was `last_seen` then. It may also have ended as nobody asks any more, as at exit.
///
/// `pool` is `None` once it has been dropped.
pub(crate) fn closing_words(
    problem: &Problem,
    last_seen: Moment,
    pool: Option<&PoolView>,
) -> &'static str {
    let recovered = problem.kind.closing_words().unwrap_or_default();
    let Some(pool) = pool else {
        return if problem.kind == Kind::DuplicatePools {
            recovered
        } else {
            "the pool was dropped"
        };
    };
    let has_served = pool.last_checkout.is_some_and(|time| time >= last_seen);
    let has_connected = pool.connect.is_none() && (has_served || problem.evidence.error.is_some());
    match problem.kind {
        Kind::ConnectFailing if !has_connected => {
            "no connection is being tried any more, and the last one failed"
        }
        Kind::Deadlock | Kind::Waiting | Kind::Undersized if !has_served => {
            "the last waiters left with no connection"
        }
        _ => recovered,
    }
}
