//! Where a task was spawned, and by which.

use std::{
    cell::Cell,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
};

use crate::stack::{self, Link, Location, Origin};

/// A task's id, its parent's and its grandparent's. Zero stands for none.
pub(crate) type Ancestry = [u64; 3];

/// Marks the id of a `block_on`, which Tokio gives none.
const BLOCK_ON: u64 = 1 << 63;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Task,
    /// Of `spawn_blocking`.
    Job,
    BlockOn,
}

#[derive(Clone, Copy)]
enum Start {
    Unknown,
    Task(Location),
    Job(Origin),
    BlockOn { id: u64, drives_tasks: bool },
}

#[derive(Clone, Copy)]
pub(super) struct Birth {
    start: Start,
    parents: [u64; 2],
}

/// The [`Birth`] of nearly every task, in two words.
#[derive(Clone, Copy)]
pub(super) struct Spawn {
    pub(super) at: Location,
    /// Rotated, so that the mark of a `block_on` is the lowest bit.
    parents: [u32; 2],
}

impl Spawn {
    /// Of the task that this thread is making. `None` if it needs a whole [`Birth`].
    #[inline(always)]
    pub(super) fn take([parent, grandparent, _]: Ancestry) -> Option<Self> {
        let shorten = |id: u64| u32::try_from(id.rotate_left(1)).ok();
        let parents = [shorten(parent)?, shorten(grandparent)?];
        Some(Self { at: NEXT_TASK.take()?, parents })
    }

    #[inline]
    pub(super) fn birth(self) -> Birth {
        let parents = self.parents.map(|id| u64::from(id).rotate_right(1));
        Birth { start: Start::Task(self.at), parents }
    }
}

thread_local! {
    static NEXT_TASK: Cell<Option<Location>> = const { Cell::new(None) };
    static NEXT_JOB: Cell<Option<Origin>> = const { Cell::new(None) };
}

static HAS_POOL: AtomicBool = AtomicBool::new(false);

/// Until then, no stack is taken for a blocking job.
pub(crate) fn note_first_pool() {
    HAS_POOL.store(true, Relaxed);
}

/// This thread is about to make a task.
#[inline]
pub fn spawning(at: Location) {
    NEXT_TASK.set(Some(at));
}

/// The same for a blocking job. Beside the hand-over to a thread, its stack costs little.
#[inline(never)]
pub fn spawning_blocking(at: Location) {
    // Tokio's own are for files and names, and would only fill the table of stacks.
    let is_wanted = HAS_POOL.load(Relaxed) && !at.file().contains("/tokio-1.");
    NEXT_TASK.set(None);
    NEXT_JOB.set(Some(if is_wanted { Origin::capture(at) } else { Origin::without_stack(at) }));
}

impl Birth {
    pub(super) fn take(parent: Ancestry) -> Self {
        let start = NEXT_TASK.take().map(Start::Task).or(NEXT_JOB.take().map(Start::Job));
        Self { start: start.unwrap_or(Start::Unknown), parents: [parent[0], parent[1]] }
    }

    #[inline]
    pub(super) fn of_block_on(drives_tasks: bool, outer: Ancestry) -> Self {
        static IDS: AtomicU64 = AtomicU64::new(BLOCK_ON);
        Self {
            start: Start::BlockOn { id: IDS.fetch_add(1, Relaxed), drives_tasks },
            parents: [outer[0], outer[1]],
        }
    }

    #[inline]
    pub(super) fn id_or(&self, task: u64) -> u64 {
        match self.start {
            Start::BlockOn { id, .. } => id,
            _ => task,
        }
    }

    #[inline]
    pub(super) fn kind(&self) -> Kind {
        match self.start {
            Start::Unknown | Start::Task(_) => Kind::Task,
            Start::Job(_) => Kind::Job,
            Start::BlockOn { .. } => Kind::BlockOn,
        }
    }

    /// Only such a job is started with a stack.
    #[inline]
    pub(super) fn is_applications_job(&self) -> bool {
        matches!(self.start, Start::Job(origin) if origin.id().0 != 0)
    }

    #[inline]
    #[cfg(poolscope_woven)]
    pub(super) fn is_block_on(id: std::num::NonZeroU64) -> bool {
        id.get() & BLOCK_ON != 0
    }

    /// Whether other tasks wait while it is polled, and if so the line that spawned it, where known.
    #[inline]
    pub(super) fn shares_its_thread(&self) -> Option<Option<Location>> {
        match self.start {
            Start::Task(at) => Some(Some(at)),
            Start::BlockOn { drives_tasks: true, .. } => Some(None),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn ancestry(&self, id: u64) -> Ancestry {
        match self.parents {
            // It blocks the task that it is within, and so stands for that.
            [outer @ 1..=u64::MAX, parent] if self.kind() == Kind::BlockOn => [outer, parent, 0],
            [parent, grandparent] => [id, parent, grandparent],
        }
    }

    #[inline]
    pub(super) fn link(&self) -> Option<Link<Origin>> {
        match self.start {
            Start::Task(at) if stack::is_relative(at) => Some(Link::Task(at)),
            Start::Job(origin) => Some(Link::Job(origin)),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parents_are_kept_exactly_in_two_words_or_not_at_all() {
        for parents in [[0, 0], [7, BLOCK_ON], [BLOCK_ON | 9, (1 << 31) - 1]] {
            spawning(std::panic::Location::caller());
            let kept = Spawn::take([parents[0], parents[1], 5]).unwrap();
            assert_eq!(kept.birth().parents, parents);
        }
        for parents in [[1 << 31, 1], [1, BLOCK_ON | 1 << 31]] {
            spawning(std::panic::Location::caller());
            assert!(Spawn::take([parents[0], parents[1], 5]).is_none());
            let whole = Birth::take([parents[0], parents[1], 5]);
            assert!(matches!(whole.start, Start::Task(_)) && whole.parents == parents);
        }
    }
}
