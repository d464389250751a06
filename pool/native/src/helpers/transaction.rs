//! The connection that a transaction helper lends.

use std::{fmt, ops::Deref, panic::Location, time::Duration};

use poolscope_instrument::{model::CloseReason, recorder};

use super::Isolation;
use crate::{Ending, Error, Manager, Pooled, engine::OnReturn};

const PRESENT: &str = "a transaction that is lent out has its connection";

/// A connection inside a transaction, as [`Pool::transaction`](crate::Pool::transaction) lends it. It derefs to the
/// connection.
pub struct Transaction<M: Manager> {
    /// Absent while it is bound to a task, and lives in the binding.
    pooled: Option<Pooled<M>>,
    pub(super) isolation: Option<Isolation>,
    /// `Transactional::ending`, which calls through a pool of any manager have to ask.
    pub(super) ask_driver: fn(&M, &M::Connection) -> Option<Ending>,
    /// Why it may not be committed, though the driver has it open.
    given_up: Option<Ending>,
}

impl<M: Manager> Transaction<M> {
    pub(super) fn new(pooled: Pooled<M>) -> Self {
        Self { pooled: Some(pooled), ..Self::vacant() }
    }

    pub(super) fn vacant() -> Self {
        Self { pooled: None, isolation: None, ask_driver: |_, _| None, given_up: None }
    }

    pub(super) fn is_vacant(&self) -> bool {
        self.pooled.is_none()
    }

    pub(crate) fn pooled(&mut self) -> &mut Pooled<M> {
        self.pooled.as_mut().expect(PRESENT)
    }

    pub(crate) fn parts(&mut self, location: recorder::Location) -> (&M, &mut M::Connection) {
        self.pooled().parts(location)
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        let pooled = self.guard();
        (self.ask_driver)(&pooled.engine().manager, pooled.peek()).or(self.given_up)
    }

    pub(super) fn check_whole(&self) -> Result<(), Error<M::Error>> {
        self.ending().map_or(Ok(()), |ending| Err(Error::TransactionEnded(ending)))
    }

    pub(super) fn give_up(&mut self, ending: Ending) {
        self.given_up.get_or_insert(ending);
    }

    /// Has the connection closed on return if `error` shows that it is lost, and says so.
    pub(crate) fn close_if_lost(&mut self, error: &Error<M::Error>) -> bool {
        let is_lost = match error {
            Error::Driver(error) => self.guard().engine().manager.is_connection_lost(error),
            Error::NoReply(_) => {
                self.give_up(Ending::Unanswered);
                true
            }
            _ => false,
        };
        if is_lost {
            *self.pooled().on_return() = OnReturn::Close(CloseReason::Broken);
        }
        is_lost
    }

    /// The connection, for a driver whose statements need `&mut`.
    #[track_caller]
    pub fn connection(&mut self) -> &mut M::Connection {
        self.parts(Location::caller()).1
    }

    /// Sets how long its checkout may last before it raises `long-hold`.
    pub fn set_hold_threshold(&self, threshold: Duration) {
        self.guard().set_hold_threshold(threshold);
    }

    /// Says that its checkout is long on purpose, like a migration's.
    /// It raises no `long-hold` and is never reclaimed.
    pub fn mark_long_lived(&self) {
        self.guard().mark_long_lived();
    }

    fn guard(&self) -> &Pooled<M> {
        self.pooled.as_ref().expect(PRESENT)
    }
}

impl<M: Manager> Deref for Transaction<M> {
    type Target = M::Connection;

    #[track_caller]
    fn deref(&self) -> &M::Connection {
        self.guard()
    }
}

impl<M: Manager> fmt::Debug for Transaction<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("isolation", &self.isolation).finish_non_exhaustive()
    }
}
