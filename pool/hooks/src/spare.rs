//! Keeps and hands out a pool's [`Spare`] slots.

use std::{
    mem,
    sync::{MutexGuard, PoisonError},
};

use poolscope_instrument::model::{CloseReason, Phase};

use crate::{
    connecting::Connecting,
    pool::{Pool, Spare},
    ticket::Ticket,
};

impl Pool {
    fn spare(&self) -> MutexGuard<'_, Spare> {
        self.spare.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts a connection that was opened elsewhere, and is now the pool's and idle.
    pub fn adopt(&self) -> Ticket {
        self.recorder()
            .map(|it| Ticket::of(it.slot(Phase::Idle), Default::default()))
            .unwrap_or_default()
    }

    /// Keeps the ticket of an idle object, which the library stores bare.
    pub fn keep_idle(&self, mut ticket: Ticket) {
        if self.recorder().is_some() {
            ticket.enter(Phase::Idle);
            self.spare().idle.push(ticket);
        }
    }

    /// Lends one of those.
    #[track_caller]
    pub fn lend_idle(&self) -> Ticket {
        let mut ticket = self.recorder().and_then(|_| self.spare().idle.pop()).unwrap_or_default();
        self.lend(&mut ticket);
        ticket
    }

    /// Stops counting all of those.
    pub fn clear_idle(&self) {
        let idle = mem::take(&mut self.spare().idle);
        idle.iter().for_each(|ticket| ticket.closing(CloseReason::Cleared));
    }

    /// Keeps a connect counted until a job takes it up with [`resume`](Self::resume).
    pub fn postpone(&self, connecting: Connecting) {
        self.spare().connecting.push_back(connecting);
    }

    /// The oldest connect that was postponed.
    pub fn resume(&self) -> Connecting {
        self.spare().connecting.pop_front().unwrap_or_default()
    }

    /// The holder keeps the connection, and the library its slot, for as long as the pool lives.
    pub fn leak(&self, ticket: &mut Ticket) {
        self.spare().leaked.push(mem::take(ticket));
    }
}
