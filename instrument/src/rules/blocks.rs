//! Which wait keeps which hold from ending.

use std::collections::HashMap;

use super::{
    nesting::{self, Relation},
    parked::{self, Awaited},
    stacks,
};
use crate::{
    host::tasks::TaskState,
    ledger::{
        caller::AcquireKind,
        view::{HoldView, PoolView, WaitView},
    },
    model::Owner,
    stack::{Lookup, Origin},
};

/// Waits from distinct stacks that are tried against one hold.
const MAX_TRIED: usize = 4;

/// A hold that cannot end before `wait`, in the pool at index `pool`, does.
pub(super) struct Block<'a> {
    pub(super) hold: &'a HoldView,
    pub(super) wait: &'a WaitView,
    pub(super) pool: usize,
    /// The guard may be with another task that has not used it yet.
    pub(super) is_weak: bool,
    /// The wait is that of a task which the holder awaits.
    pub(super) is_through_a_task: bool,
}

/// The newest wait from one stack, its pool's index, and how many there are.
type Alike<'a> = (&'a WaitView, usize, usize);

/// The waits in some pools, by whose they are.
#[derive(Default)]
pub(super) struct Waits<'a> {
    /// Under each of an owner's futures, and under the owner alone.
    by_owner: HashMap<(Owner, Option<AcquireKind>), Vec<Alike<'a>>>,
    /// Under the waiting task, and under those that spawned it.
    by_task: HashMap<u64, (&'a WaitView, usize)>,
}

impl<'a> Waits<'a> {
    pub(super) fn new(pools: &[&'a PoolView], among: &[usize]) -> Self {
        let mut waits = Self::default();
        for hold in among.iter().flat_map(|&index| &pools[index].holds) {
            waits.by_owner.extend(
                [None, Some(hold.caller.acquire)]
                    .map(|acquire| ((hold.owner, acquire), Vec::new())),
            );
        }
        for (index, wait) in
            among.iter().flat_map(|&index| pools[index].waits.iter().map(move |wait| (index, wait)))
        {
            for acquire in [None, Some(wait.acquire)] {
                let Some(kinds) = waits.by_owner.get_mut(&(wait.owner.into(), acquire)) else {
                    // An owner that holds nothing has no future here either.
                    break;
                };
                let has_room = kinds.len() < MAX_TRIED;
                match kinds
                    .iter_mut()
                    .find(|(first, pool, _)| (first.origin, *pool) == (wait.origin, index))
                {
                    Some(alike) => *alike = (wait, index, alike.2 + 1),
                    None if has_room => kinds.push((wait, index, 1)),
                    None => {}
                }
            }
            for task in wait.ancestry.into_iter().filter(|&task| task != 0) {
                waits.by_task.entry(task).or_insert((wait, index));
            }
        }
        waits
    }

    /// Needs no symbols.
    pub(super) fn may_block(&self, pool: &PoolView, hold: &HoldView) -> bool {
        let is_parked = || {
            matches!(
                pool.doings.get(&hold.id).and_then(|it| it.state.as_ref()),
                Some(TaskState::Parked(_))
            )
        };
        !self.by_owner[&(hold.owner, None)].is_empty() || !self.by_task.is_empty() && is_parked()
    }

    pub(super) fn blocks(
        &self,
        pool: &'a PoolView,
        holds: impl Iterator<Item = &'a HoldView>,
        lookup: Lookup,
    ) -> Vec<Block<'a>> {
        let mut in_batches = HashMap::new();
        let block = |hold| {
            // One that the server is working for needs no other connection to go on.
            if pool.statement_of(hold).is_some_and(|statement| statement.running) {
                return None;
            }
            self.by_own_wait(pool, hold, &mut in_batches, lookup)
                .or_else(|| self.by_awaited_task(pool, hold, lookup))
        };
        holds.filter_map(block).collect()
    }

    /// `in_batches` counts the waits that other holds under a `join_all` have been matched with.
    fn by_own_wait(
        &self,
        of: &PoolView,
        hold: &'a HoldView,
        in_batches: &mut HashMap<(Owner, Origin), usize>,
        lookup: Lookup,
    ) -> Option<Block<'a>> {
        let mut tried = [Some(hold.caller.acquire), None]
            .into_iter()
            .flat_map(|acquire| &self.by_owner[&(hold.owner, acquire)]);
        tried.find_map(|&(wait, pool, count)| {
            let is_weak = match nesting::relation(
                hold,
                wait.origin,
                hold.caller.acquire.continues(wait.acquire),
                lookup,
            ) {
                _ if hold.caller.owner != wait.owner => {
                    stacks::is_straight_line(wait.origin, lookup).then_some(true)?
                }
                Relation::Nested | Relation::Fed => wait.owner.is_guessed(),
                Relation::Loop => true,
                Relation::InABatch => {
                    let matched = in_batches
                        .entry((hold.owner, wait.origin))
                        .and_modify(|it| *it += 1)
                        .or_insert(1);
                    let is_only_waiting = parked::is_only_on_pools(of, hold, lookup);
                    // A future that had let go of its first connection would have returned one, and
                    // would have asked again before the next holder got that.
                    let has_no_return = of.since_last_return >= hold.age + hold.waited;
                    let is_in_transaction =
                        of.statement_of(hold).is_some_and(|it| it.in_transaction);
                    let is_sure = has_no_return
                        || is_only_waiting == Some(true)
                        || is_in_transaction && wait.age < hold.age;
                    (*matched <= count && is_only_waiting != Some(false)).then_some(!is_sure)?
                }
                Relation::Sibling | Relation::Unsure => return None,
            };
            Some(Block { hold, wait, pool, is_weak, is_through_a_task: false })
        })
    }

    fn by_awaited_task(
        &self,
        of: &PoolView,
        hold: &'a HoldView,
        lookup: Lookup,
    ) -> Option<Block<'a>> {
        let own = of.doings.get(&hold.id)?.task.filter(|_| !self.by_task.is_empty())?;
        let awaits = parked::awaits(of, hold, lookup)?.ok()?;
        // Anything but a deadline could let it go on.
        let mut tasks = awaits.iter().filter(|it| it.on != Awaited::Timer).peekable();
        tasks.peek()?;
        // A `JoinSet` does not say which tasks it has, but the holder has spawned them.
        let waiting = |it: &parked::Await| {
            // A guard from a blocking job has that job as its owner, and not the task that asks again.
            let is_own_gate = |wait: &WaitView| wait.is_at_gate && wait.ancestry[0] == own;
            let wait = self.by_task.get(&it.task.unwrap_or(own))?;
            (it.on == Awaited::Task || is_own_gate(wait.0)).then_some(wait)
        };
        let all: Vec<_> = tasks.map(waiting).collect::<Option<_>>()?;
        let &(wait, pool) = all[0];
        // A task that was merely spawned by the awaited one may not hold that up.
        let is_direct = wait.ancestry[..2].contains(&own)
            || awaits.iter().any(|it| it.task == Some(wait.ancestry[0]));
        Some(Block {
            hold,
            wait,
            pool,
            is_weak: !is_direct,
            is_through_a_task: wait.ancestry[0] != own,
        })
    }
}

/// The holds of `pool` that wait in that same pool.
pub(super) fn within(pool: &PoolView, lookup: Lookup) -> Vec<Block<'_>> {
    let waits = Waits::new(&[pool], &[0]);
    waits.blocks(pool, pool.holds.iter().filter(|hold| waits.may_block(pool, hold)), lookup)
}
