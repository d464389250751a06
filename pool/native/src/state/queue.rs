//! The line of waiting callers: a linked list in a slab, so joining and leaving never allocate.

use std::task::Waker;

use slab::Slab;
use tokio::runtime;

use super::{ErrandId, Time};

/// A caller's place. It is valid until the caller collects its outcome or withdraws.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ticket(u32);

/// When a caller gives up, and the runtime whose alarm tells it so.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Deadline {
    pub(crate) runtime: runtime::Id,
    pub(crate) at: Time,
}

pub(super) struct Waiter<O> {
    pub(super) waker: Option<Waker>,
    pub(super) deadline: Option<Deadline>,
    /// The errand that runs for this caller.
    pub(super) errand: Option<ErrandId>,
    /// Set once it has left the line.
    pub(super) outcome: Option<O>,
    ahead: Option<Ticket>,
    behind: Option<Ticket>,
}

pub(super) struct Queue<O> {
    waiters: Slab<Waiter<O>>,
    first: Option<Ticket>,
    last: Option<Ticket>,
    /// Everyone ahead of this one has an errand.
    unaided: Option<Ticket>,
}

impl<O> Queue<O> {
    pub(super) const fn new() -> Self {
        Self { waiters: Slab::new(), first: None, last: None, unaided: None }
    }

    #[inline]
    pub(super) fn first(&self) -> Option<Ticket> {
        self.first
    }

    pub(super) fn behind(&self, ticket: Ticket) -> Option<Ticket> {
        self.waiters[ticket.0 as usize].behind
    }

    #[inline]
    pub(super) fn waiter(&mut self, ticket: Ticket) -> &mut Waiter<O> {
        &mut self.waiters[ticket.0 as usize]
    }

    #[inline]
    pub(super) fn join(&mut self, waker: Waker, deadline: Option<Deadline>) -> Ticket {
        let (waker, ahead) = (Some(waker), self.last);
        let waiter = Waiter { waker, deadline, errand: None, outcome: None, ahead, behind: None };
        let ticket = Ticket(self.waiters.insert(waiter) as u32);
        match self.last.replace(ticket) {
            Some(last) => self.waiter(last).behind = Some(ticket),
            None => self.first = Some(ticket),
        }
        self.unaided.get_or_insert(ticket);
        ticket
    }

    /// Takes a caller out of the line. Its entry stays until [`Self::remove`].
    #[inline]
    pub(super) fn unlink(&mut self, ticket: Ticket) {
        let &mut Waiter { ahead, behind, .. } = self.waiter(ticket);
        match ahead {
            Some(ahead) => self.waiter(ahead).behind = behind,
            None => self.first = behind,
        }
        match behind {
            Some(behind) => self.waiter(behind).ahead = ahead,
            None => self.last = ahead,
        }
        if self.unaided == Some(ticket) {
            self.unaided = behind;
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, ticket: Ticket) -> Waiter<O> {
        self.waiters.remove(ticket.0 as usize)
    }

    /// The oldest caller for whom no errand runs.
    pub(super) fn first_unaided(&mut self) -> Option<Ticket> {
        while let Some(ticket) = self.unaided
            && self.waiter(ticket).errand.is_some()
        {
            self.unaided = self.behind(ticket);
        }
        self.unaided
    }

    /// Notes that the caller's errand will bring it nothing.
    pub(super) fn lose_errand(&mut self, ticket: Ticket) {
        self.waiter(ticket).errand = None;
        self.unaided = self.first;
    }
}
