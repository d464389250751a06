//! How a pool is doing, in one sentence.

use std::time::Duration;

use super::{cause, demand, one_pool, problem::Problem};
use crate::{
    ledger::view::PoolView,
    model::{Finding, Kind, Severity, Verdict},
    stack::Lookup,
    text::{duration, plural},
};

/// A pool is called dry once callers have queued for this long.
const DRY_AFTER: Duration = Duration::from_millis(500);

/// `active` are the pool's findings that still hold, oldest first.
pub(crate) fn verdict<'a>(
    pool: &PoolView,
    outside: &[Problem],
    active: impl Iterator<Item = &'a Finding>,
    lookup: Lookup,
) -> Verdict {
    let of_problem = |problem: Problem| Verdict {
        severity: Severity::Warning,
        kind: Some(problem.kind),
        site: Some(problem.origin.site(lookup)),
        message: problem.message,
        advice: problem.advice,
        parked: problem.evidence.parked,
        unparked: problem.evidence.unparked,
        statement: problem.evidence.statement,
    };
    if pool.wait_streak >= DRY_AFTER && !pool.are_waits_brief {
        let why = cause::of_waiting(pool, outside, lookup).map_or_else(
            || Verdict {
                kind: Some(Kind::Unknown),
                message: "the cause is not clear yet".to_owned(),
                advice: demand::SEE_HOLDERS.to_owned(),
                site: Some(demand::main_holder(pool, lookup).site(lookup)),
                ..Verdict::default()
            },
            of_problem,
        );
        let (waiting, streak) = (plural(pool.counts.waiting, "caller"), duration(pool.wait_streak));
        let message = format!("dry for {streak}, {waiting} waiting: {}", why.message);
        return Verdict { severity: Severity::Critical, message, ..why };
    }
    if let Some(problem) = one_pool::conditions(pool, outside, lookup).into_iter().next() {
        return of_problem(problem);
    }
    // A condition that holds was found above; these are faults in code that will come again.
    let is_in_code = |finding: &&Finding| {
        use Kind::*;
        let kinds = [
            NestedAcquire,
            DirtyReturn,
            NeverReturned,
            RuntimeGone,
            DuplicatePools,
            BlockedRuntime,
        ];
        finding.severity > Severity::Info && kinds.contains(&finding.kind)
    };
    match active.filter(is_in_code).last() {
        Some(finding) => Verdict {
            severity: Severity::Warning,
            kind: Some(finding.kind),
            message: finding.message.clone(),
            advice: finding.advice.clone(),
            site: Some(finding.site.clone()),
            ..Verdict::default()
        },
        None => {
            let in_use = pool.counts.held + pool.counts.untracked;
            let of_max = pool.counts.max.map(|max| format!(" of {max}")).unwrap_or_default();
            Verdict { message: format!("healthy: {in_use}{of_max} in use"), ..Verdict::default() }
        }
    }
}
