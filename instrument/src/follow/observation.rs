//! What following has shown, as stacks that are yet to be named and judged.

use std::collections::HashMap;

use crate::{
    ledger::{caller::AcquireKind, session::Session},
    model::Statement,
    stack::{Location, Origin},
};

/// Distinct ones, between two rounds.
const MAX_OBSERVATIONS: usize = 1_024;

/// A future that polls no other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Leaf {
    /// A request's or a response's.
    Body,
    /// A child process.
    Child,
    /// Also a pipe.
    Socket,
    /// Room in a bounded channel.
    Send,
    /// A message from any channel.
    Receive,
    /// The end of a task.
    Task,
    /// The end of a blocking job.
    Job,
    /// A sleep, an interval or a deadline.
    Timer,
    /// One of the application's. Like the next, it is timed and is no hazard.
    Lock,
    /// Another connection.
    Pool,
}

/// Pools or locks that count as one for their order, as each test of a suite makes its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Class {
    /// `ordinal` is how many pools its thread had built before.
    Pool { built_at: Origin, ordinal: u32 },
    /// `instance` is zero unless `made_at` is in the standard library, as under `Arc::default`.
    Lock { made_at: Location, instance: u32, has_readers: bool },
}

/// Whether two polls had one waker, which tells apart the futures of a `FuturesUnordered`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Wakers {
    Same,
    Different,
    Unknown,
}

impl Wakers {
    pub(super) fn of(one: AcquireKind, other: AcquireKind) -> Self {
        match (one, other) {
            (AcquireKind::Waker(one), AcquireKind::Waker(other)) if one == other => Self::Same,
            (AcquireKind::Waker(_), AcquireKind::Waker(_)) => Self::Different,
            _ => Self::Unknown,
        }
    }
}

/// Why the task is believed to have had the guard meanwhile.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Proof {
    /// It went on to use it there.
    Used(Origin),
    /// It went on to drop it there.
    Dropped(Origin),
    /// It was the last to have it, and the wait did not end.
    Unfinished,
}

/// A task had a guard, and `then` did something.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Sequence {
    pub(crate) taken: Origin,
    /// Where this task was first seen with the guard, if that was before.
    pub(crate) first: Option<Origin>,
    pub(crate) then: Origin,
    /// Of `first` and `then`.
    pub(crate) wakers: Wakers,
    /// Whether no future of the task was suspended between a use of the guard and `then`.
    pub(crate) is_direct: bool,
    pub(crate) proof: Proof,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Waited {
    pub(crate) sequence: Sequence,
    pub(crate) leaf: Leaf,
    pub(crate) session: Session,
    /// Whether it was pending until its own end, with the connection idle throughout.
    pub(crate) was_sat_out: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Observation {
    Waited(Waited),
    Took {
        sequence: Sequence,
        outer: Class,
        inner: Class,
    },
    /// Readers keep each other out only through a writer.
    Wrote(Class),
    /// The task that had the guard ended. `next` is where it was then used or dropped.
    Outlived {
        taken: Origin,
        next: Option<Origin>,
    },
}

/// All cases of one observation.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    pub(crate) count: u64,
    pub(crate) waited_ns: u64,
    /// The last statement before the first case.
    pub(crate) statement: Option<Statement>,
}

#[derive(Debug, Default)]
pub(crate) struct Observations {
    pub(crate) all: HashMap<Observation, Tally>,
    /// How many found no room.
    pub(crate) lost: u64,
}

impl Observations {
    pub(super) fn add(&mut self, observation: Observation, case: Tally) {
        if let Some(tally) = self.all.get_mut(&observation) {
            tally.count += case.count;
            tally.waited_ns = tally.waited_ns.saturating_add(case.waited_ns);
        } else if self.all.len() < MAX_OBSERVATIONS {
            self.all.insert(observation, case);
        } else {
            self.lost += 1;
        }
    }
}
