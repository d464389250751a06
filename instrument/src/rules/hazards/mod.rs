//! Hazards: faults in a program's structure, which are found before they have cost anything.

mod order;
mod own_work;
mod sequence;
mod times;
mod waits;

use std::collections::HashSet;

pub(crate) use self::times::AwaitTimes;
use self::{order::Order, times::AwaitTime, waits::Wait};
use super::{advice, problem::Problem};
use crate::{
    follow::{Class, FollowedPool, Observation, Observations, Proof, Sequence},
    ledger::view::PoolView,
    model::{Kind, Site},
    stack::{Call, Lookup, Origin, Sighting},
};

const MAX_REPORTED: usize = 4_096;

/// What is kept for the life of the process, as a suite's pools come and go.
#[derive(Default)]
pub(crate) struct Hazards {
    order: Order,
    reported: HashSet<(Kind, Site, Vec<Site>)>,
}

impl Hazards {
    /// The new hazards among one pool's observations, and the waits among them.
    pub(crate) fn of_holds(
        &mut self,
        pool: &PoolView,
        followed: &FollowedPool,
        observations: &Observations,
        lookup: Lookup,
    ) -> (Vec<Problem>, Vec<AwaitTime>) {
        observations.all.keys().for_each(|observation| learn_keeper(observation, lookup));
        let (mut waits, mut problems) = (Vec::new(), Vec::new());
        for (&observation, tally) in &observations.all {
            match observation {
                Observation::Waited(waited) => {
                    waits.extend(Wait::read(waited, tally, followed.connection, lookup));
                }
                Observation::Outlived { taken, next } => {
                    problems.extend(outlives_task(taken, next, tally.count, lookup));
                }
                _ => self.order.add(observation, lookup),
            }
        }
        problems.extend(waits::hazards(&waits, pool, lookup));
        problems.retain(|problem| self.is_new(problem, lookup));
        (problems, waits.iter().map(Wait::time).collect())
    }

    /// The new cycles, each with a pool that is in it. `of_locks` are the observations that have no pool.
    pub(crate) fn of_order(
        &mut self,
        of_locks: Observations,
        lookup: Lookup,
    ) -> Vec<(Class, Problem)> {
        of_locks.all.into_keys().for_each(|observation| self.order.add(observation, lookup));
        let mut cycles = self.order.cycles(lookup);
        cycles.retain(|(_, problem)| self.is_new(problem, lookup));
        cycles
    }

    fn is_new(&mut self, Problem { kind, origin, evidence, .. }: &Problem, lookup: Lookup) -> bool {
        self.reported.len() < MAX_REPORTED
            && !origin.is_ignored(lookup)
            && self.reported.insert((*kind, origin.site(lookup), evidence.hazard_lines(*kind)))
    }
}

/// Before any is judged, so that all are blamed on the same lines.
fn learn_keeper(observation: &Observation, lookup: Lookup) {
    if let Observation::Waited(waited) = observation {
        let Sequence { taken, then, proof, .. } = waited.sequence;
        match proof {
            Proof::Used(used) => taken.learn_from(used, Sighting::Use, lookup),
            Proof::Dropped(dropped) => taken.learn_from(dropped, Sighting::Return, lookup),
            Proof::Unfinished if sequence::is_alone(taken, lookup) => {
                taken.learn_from(then, Sighting::Await, lookup);
            }
            Proof::Unfinished => {}
        }
    }
}

/// `next` is where the guard was used or dropped after its task had ended.
fn outlives_task(
    taken: Origin,
    next: Option<Origin>,
    count: u64,
    lookup: Lookup,
) -> Option<Problem> {
    taken.path(lookup).filter(|path| path.iter().any(Call::is_applications))?;
    let fate = match next {
        None => "is still out",
        // A transaction uses its connection as it is dropped.
        Some(next) if next.path(lookup)?.iter().any(Call::is_drop) => "was dropped only later",
        Some(_) => return None,
    };
    let message = format!("a guard outlasted its task: nobody went on to use it, and it {fate}");
    let advice = format!(
        "each call that stores or forgets a guard takes a slot for good: keep the pool there instead, \
         and take a connection for each use, {}",
        advice::IF_MEANT_TO_LAST
    );
    Some(Problem {
        occurrences: Some(count),
        ..Problem::new(Kind::OutlivesTask, taken, message, advice)
    })
}
