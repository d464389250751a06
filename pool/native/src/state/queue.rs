//! The line of waiting callers: a linked list in a slab, so joining and leaving never allocate.

use std::task::Waker;

use slab::Slab;

use super::{JobId, RuntimeId, Time, WaiterId};

/// When a caller gives up, and the runtime whose alarm tells it so.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Deadline {
    pub(crate) runtime: RuntimeId,
    pub(crate) at: Time,
}

pub(super) struct Waiter<O> {
    pub(super) waker: Option<Waker>,
    pub(super) deadline: Option<Deadline>,
    /// The job that runs for this caller.
    pub(super) job: Option<JobId>,
    /// Set once it has left the line.
    pub(super) outcome: Option<O>,
    ahead: Option<WaiterId>,
    behind: Option<WaiterId>,
}

pub(super) struct Queue<O> {
    waiters: Slab<Waiter<O>>,
    first: Option<WaiterId>,
    last: Option<WaiterId>,
    /// Everyone ahead of this one has a job.
    without_job: Option<WaiterId>,
}

impl<O> Queue<O> {
    pub(super) const fn new() -> Self {
        Self { waiters: Slab::new(), first: None, last: None, without_job: None }
    }

    #[inline]
    pub(super) fn first(&self) -> Option<WaiterId> {
        self.first
    }

    pub(super) fn behind(&self, id: WaiterId) -> Option<WaiterId> {
        self.waiters[id.0 as usize].behind
    }

    #[inline]
    pub(super) fn waiter(&mut self, id: WaiterId) -> &mut Waiter<O> {
        &mut self.waiters[id.0 as usize]
    }

    #[inline]
    pub(super) fn join(&mut self, waker: Waker, deadline: Option<Deadline>) -> WaiterId {
        let (waker, ahead) = (Some(waker), self.last);
        let waiter = Waiter { waker, deadline, job: None, outcome: None, ahead, behind: None };
        let id = WaiterId(self.waiters.insert(waiter) as u32);
        match self.last.replace(id) {
            Some(last) => self.waiter(last).behind = Some(id),
            None => self.first = Some(id),
        }
        self.without_job.get_or_insert(id);
        id
    }

    /// Takes a caller out of the line. Its entry stays until [`Self::remove`].
    #[inline]
    pub(super) fn unlink(&mut self, id: WaiterId) {
        let &mut Waiter { ahead, behind, .. } = self.waiter(id);
        match ahead {
            Some(ahead) => self.waiter(ahead).behind = behind,
            None => self.first = behind,
        }
        match behind {
            Some(behind) => self.waiter(behind).ahead = ahead,
            None => self.last = ahead,
        }
        if self.without_job == Some(id) {
            self.without_job = behind;
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, id: WaiterId) -> Waiter<O> {
        self.waiters.remove(id.0 as usize)
    }

    /// The oldest caller for whom no job runs.
    pub(super) fn first_without_job(&mut self) -> Option<WaiterId> {
        while let Some(id) = self.without_job
            && self.waiter(id).job.is_some()
        {
            self.without_job = self.behind(id);
        }
        self.without_job
    }

    /// Notes that the caller's job will bring it nothing.
    pub(super) fn lose_job(&mut self, id: WaiterId) {
        self.waiter(id).job = None;
        self.without_job = self.first;
    }
}
