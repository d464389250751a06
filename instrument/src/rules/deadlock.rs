//! `deadlock`: every slot belongs to an owner that waits, in one pool or across several.

use std::time::Duration;

use super::{
    advice,
    blocks::{Block, Waits},
    problem::Problem,
    tuning,
};
use crate::{
    clock::millis,
    ledger::view::PoolView,
    model::{Kind, Owner},
    settings::Thresholds,
    stack::Lookup,
    text::{duration, plural},
};

const MAX_STEPS_SHOWN: usize = 4;

/// The deadlocked pools, by their index in `pools`.
pub(crate) fn deadlocks(
    pools: &[&PoolView],
    thresholds: &Thresholds,
    lookup: Lookup,
) -> Vec<(usize, Problem)> {
    let is_full = |&index: &usize| {
        let held = pools[index].counts.held;
        held > 0 && pools[index].capacity().is_some_and(|max| held >= max)
    };
    let mut suspects: Vec<_> = (0..pools.len()).filter(is_full).collect();
    loop {
        if suspects.iter().all(|&index| pools[index].waits.is_empty()) {
            return Vec::new();
        }
        let waits = Waits::new(pools, &suspects);
        let blocks = |&index: &usize| Some((index, all_blocked(pools[index], &waits, lookup)?));
        let dead: Vec<_> = suspects.iter().filter_map(blocks).collect();
        if dead.len() == suspects.len() {
            return dead
                .iter()
                .map(|(index, _)| {
                    (*index, describe(pools, *index, &dead, thresholds.deadlock, lookup))
                })
                .collect();
        }
        suspects = dead.iter().map(|(index, _)| *index).collect();
    }
}

/// A long-lived hold is as good as blocked: it will not come back either.
fn all_blocked<'a>(
    pool: &'a PoolView,
    waits: &Waits<'a>,
    lookup: Lookup,
) -> Option<Vec<Block<'a>>> {
    let holds = || pool.holds.iter().filter(|hold| hold.threshold.is_some());
    // Cheap first, so that a pool that is merely full never loads symbols.
    if !holds().all(|hold| waits.may_block(pool, hold)) {
        return None;
    }
    let blocks = waits.blocks(pool, holds(), lookup);
    (!blocks.is_empty() && blocks.len() == holds().count()).then_some(blocks)
}

fn describe(
    pools: &[&PoolView],
    index: usize,
    dead: &[(usize, Vec<Block<'_>>)],
    threshold: Duration,
    lookup: Lookup,
) -> Problem {
    let blocks_of = |pool: usize| dead.iter().filter(move |d| d.0 == pool).flat_map(|d| &d.1);
    let mut cycle = vec![index];
    for step in 0..dead.len() {
        let Some(&pool) = cycle.get(step) else { break };
        for block in blocks_of(pool) {
            if !cycle.contains(&block.pool) {
                cycle.push(block.pool);
            }
        }
    }
    let steps: Vec<_> =
        cycle.iter().flat_map(|&pool| blocks_of(pool).map(move |b| (pool, b))).collect();
    let (_, blamed) = steps.iter().find(|(_, block)| block.pool == index).unwrap_or(&steps[0]);
    let lasted = steps.iter().map(|(_, block)| block.wait.age).min().unwrap_or(Duration::ZERO);
    let is_weak = steps.iter().any(|(_, block)| block.is_weak);

    let pool = pools[index];
    let (message, advice) = if cycle.len() == 1 {
        let all = match pool.counts.held {
            1 => "the only connection is held by a caller that waits".to_owned(),
            held => format!("all {held} connections are held by callers that wait"),
        };
        let (what, advice) = match blamed.is_through_a_task {
            true => (
                "for a task that needs another",
                "move the connection into that task, or drop it before awaiting the task",
            ),
            false => ("for another", advice::NESTED),
        };
        (format!("{all} {what}; stuck for {}", duration(lasted)), advice)
    } else {
        let names: Vec<_> = cycle.iter().map(|&pool| format!("`{}`", pools[pool].name)).collect();
        let (count, names) = (plural(cycle.len(), "pool"), names.join(" and "));
        (
            format!(
                "the holders of {count}, {names}, wait for each other; stuck for {}",
                duration(lasted)
            ),
            "take connections from these pools in one order everywhere, or drop one before \
             asking for the other",
        )
    };
    let mut problem = Problem::new(Kind::Deadlock, blamed.wait.origin, message, advice);
    problem = problem.with_doing(pool, blamed.hold, lookup);
    let mut shown = Vec::new();
    for (holding, block) in &steps {
        let step = (block.hold.origin().site(lookup), block.wait.origin.site(lookup));
        if shown.len() < MAX_STEPS_SHOWN && !shown.contains(&step) {
            shown.push(step);
            let (owner, held, wanted) =
                (block.hold.owner, &pools[*holding].name, &pools[block.pool].name);
            problem.related.push((
                format!("{owner} holds a connection of `{held}`, taken"),
                block.hold.origin(),
            ));
            if block.is_through_a_task {
                let awaited = Owner::from(block.wait.owner);
                problem.related.push((
                    format!("and awaits {awaited}, which waits for one of `{wanted}`"),
                    block.wait.origin,
                ));
            } else if cycle.len() > 1 || block.wait.origin != blamed.wait.origin {
                problem
                    .related
                    .push((format!("and waits for one of `{wanted}`"), block.wait.origin));
            }
        }
    }
    problem.evidence.lasted_ms = Some(millis(lasted));
    problem.evidence.counts = Some(pool.counts);
    problem.is_reportable =
        lasted >= threshold.saturating_mul(if is_weak { tuning::WEAK_DEADLOCK } else { 1 });
    if is_weak && !problem.is_reportable { problem.only_suspected() } else { problem }
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};

    fn found(pools: &[&PoolView]) -> Vec<(usize, u32, bool)> {
        let summary = |(index, problem): (usize, Problem)| {
            (index, problem.origin.site(LOOKUP).line, problem.is_reportable)
        };
        deadlocks(pools, &THRESHOLDS, LOOKUP).into_iter().map(summary).collect()
    }

    #[test]
    fn one_holder_that_does_not_wait_means_no_deadlock() {
        let holds = [hold(line(5), 1, 9.0), hold(line(5), 2, 9.0)];
        let waits = [wait(line(6), 1, 4.0), wait(line(6), 2, 4.0)];
        assert_eq!(found(&[&pool(2, &holds, &waits)]), [(0, 6, true)]);
        assert_eq!(found(&[&pool(2, &holds, &waits[..1])]), []);
        assert_eq!(found(&[&pool(3, &holds, &waits)]), []);
    }

    #[test]
    fn a_cycle_across_pools_blames_each_pools_blocked_acquire() {
        let first = pool(1, &[hold(line(5), 1, 9.0)], &[wait(line(16), 2, 4.0)]);
        let second = pool(1, &[hold(line(15), 2, 9.0)], &[wait(line(6), 1, 4.0)]);
        assert_eq!(found(&[&first, &second]), [(0, 16, true), (1, 6, true)]);
        let with_room = pool(2, &second.holds, &second.waits);
        assert_eq!(found(&[&first, &with_room]), []);
    }

    #[test]
    fn a_loop_must_last_longer_as_its_guards_may_have_moved() {
        let looping = |waited| pool(1, &[hold(line(5), 1, 20.0)], &[wait(line(5), 1, waited)]);
        assert_eq!(found(&[&looping(4.0)]), [(0, 5, false)]);
        assert_eq!(found(&[&looping(9.0)]), [(0, 5, true)]);
    }
}
