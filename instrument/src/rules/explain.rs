//! Picks the cause: a cycle, else the root with the most slots, else the demand on those that turn over.

use std::time::Duration;

use super::{
    advice,
    blocks::Block,
    deadlock, demand,
    explanation::{Basis, Explanation},
    facts::Facts,
    graph::{self, Cluster, Graph, Root},
    holders,
    problem::Problem,
    runtime, slots, tuning,
};
use crate::{
    model::{Counts, Kind, Severity},
    text::plural,
};

/// For a caller that has `waited`, by what the pool shows now.
pub(crate) fn explain(facts: Facts, waited: Duration) -> Explanation {
    let (cause, basis) = match cycle(&facts) {
        Some(cycle) => (cycle, Basis::Cycle),
        None => {
            by_tally(facts, waited).unwrap_or_else(|| (unknown(&facts, waited), Basis::Unknown))
        }
    };
    Explanation::new(cause.with_holders(facts.pool, facts.lookup), basis, facts.pool.time)
}

fn cycle(facts: &Facts) -> Option<Problem> {
    let own = deadlock::deadlocks(&[facts.pool], facts.thresholds, facts.lookup).pop();
    let mut cycles =
        own.map(|(_, problem)| problem).into_iter().chain(facts.around.deadlock.clone());
    cycles.find(|problem| problem.severity > Severity::Info)
}

fn by_tally(facts: Facts, waited: Duration) -> Option<(Problem, Basis)> {
    let (pool, lines, blocks) = (facts.pool, facts.lines(), graph::second_acquires(&facts));
    let mut tally = Graph::tally(facts, waited, &lines, &blocks);
    // At the server's limit, new connections wait for the very ones that are stalled.
    let stalled_holders: usize =
        tally.stalled.iter().map(|it| it.holds.len() + it.blocked.len()).sum();
    if slots::is_at_servers_limit(pool) && stalled_holders * 2 > pool.counts.held {
        tally.stalled.sort_by_key(|cluster| cluster.root == Root::FailingConnect);
    }
    let lead_by = |main: &Cluster| {
        let mut cause = describe(&facts, main, &blocks)?;
        let is_other = |it: &&Cluster| it.root != main.root && it.root.rank() != main.root.rank();
        let second = tally.stalled.iter().find(is_other);
        cause.related.extend(second.and_then(|it| {
            let (other, slots) = (describe(&facts, it, &blocks)?, plural(it.slots, "other slot"));
            Some((format!("a lesser cause, of {slots}, is {}", other.kind), other.origin))
        }));
        Some((cause, Basis::Stall { slots: main.slots, root: Some(main.root.rank()) }))
    };
    let stalled: usize = tally.stalled.iter().map(|cluster| cluster.slots).sum();
    if stalled >= tally.turning_over.max(1) && stalled > pool.counts.untracked {
        return lead_by(&tally.stalled[0]);
    }
    // More slots are no remedy while some cannot be used.
    if let Some(unusable) = tally
        .stalled
        .iter()
        .find(|it| Some(&it.root) == tally.of_free_slots.as_ref() && it.slots > it.transit.len())
    {
        return lead_by(unusable);
    }
    let long_lived = tally.long_lived.len();
    if long_lived > stalled + tally.turning_over {
        let basis = Basis::Stall { slots: long_lived, root: None };
        return Some((holders::kept_for_good(&facts, &tally.long_lived), basis));
    }
    let (cause, basis) = demand::explain(&facts, &lines, waited, long_lived)?;
    let would_suffice =
        matches!(basis, Basis::Demand { needed } if Some(needed) <= pool.capacity());
    match tally.stalled.first() {
        Some(main) if would_suffice => lead_by(main),
        _ => Some((cause, basis)),
    }
}

fn describe(facts: &Facts, cluster: &Cluster, blocks: &[Block]) -> Option<Problem> {
    let around = facts.around;
    match cluster.root {
        Root::Line(_) | Root::Session(_) | Root::Unanswered | Root::MuteLink => {
            Some(holders::describe(facts, cluster))
        }
        Root::SecondAcquire => second_acquire(facts, cluster, blocks),
        Root::UnpolledAcquire => runtime::unpolled_waiter(facts.pool),
        Root::Transit(_) => slots::stuck_slot(facts, &cluster.transit),
        Root::LostRuntime => around.runtime_gone.clone(),
        Root::FailingChecks => around.failing_checks.clone(),
        Root::FailingConnect => slots::connect_failing(facts),
        Root::BlockedRuntime => around.blocked_runtime.clone().map(|(_, problem)| problem),
    }
}

fn second_acquire(facts: &Facts, cluster: &Cluster, blocks: &[Block]) -> Option<Problem> {
    let shown = cluster.blocked.first().map(|(_, holder)| holder).or(cluster.holds.first())?;
    let block = blocks.iter().find(|block| block.hold.id == shown.id)?;
    let mut message =
        format!("{} of the holders wait for a second connection", cluster.holds.len());
    if !cluster.blocked.is_empty() {
        message += &format!(", and {} for their locks", cluster.blocked.len());
    }
    let is_cycle = !cluster.blocked.is_empty() && Some(cluster.slots) >= facts.pool.capacity();
    let kind = if is_cycle { Kind::Deadlock } else { Kind::NestedAcquire };
    let mut problem = Problem::new(kind, block.wait.origin, message, advice::NESTED);
    problem.related.push(("the first connection was taken".to_owned(), block.hold.origin()));
    Some(problem)
}

fn unknown(facts: &Facts, waited: Duration) -> Problem {
    let (message, advice) = match facts.pool.counts {
        _ if waited < tuning::AT_ONCE => (
            "next to no real time had passed, as when Tokio's clock is paused",
            "a paused clock skips to the acquire timeout whenever the runtime waits for the database: use the \
             pool before `pause` or from another runtime; if the clock runs, raise the timeout",
        ),
        Counts { untracked: 1.., .. } => (
            "some connections are with code that was handed the upstream pool, where they cannot be seen",
            "look at the code that was given the pool with `.into()`",
        ),
        Counts { held: 0, .. } => (
            "nothing is held, and no connection was ready in time",
            "raise the acquire timeout, or set a minimum size so that connections are opened ahead",
        ),
        _ => ("the evidence does not show one cause", advice::SEE_HOLDERS),
    };
    Problem::new(Kind::Unknown, demand::main_holder(facts), message.to_owned(), advice)
}

#[cfg(test)]
mod tests;
