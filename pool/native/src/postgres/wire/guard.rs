//! Keeping a helper's transaction whole, from the statements that are sent into it.
//!
//! It goes by what is sent and not by what is answered, as the next statement may be in the same
//! batch or right behind. The answers only tell whether anything was stored.

use crate::{Ending, postgres::sql::Command};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sender {
    Helper,
    Holder,
}

/// Where a request stands to a helper's transaction.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Place {
    #[default]
    Outside,
    Inside,
    /// It has the holder's statement that ends the transaction.
    AtTheEnd,
}

#[derive(Default)]
pub(super) struct Guard {
    /// From a helper's `BEGIN` until it sends its own `COMMIT` or `ROLLBACK`.
    is_on: bool,
    /// Oldest first.
    savepoints: Vec<(String, Sender)>,
    /// Kept until the next `BEGIN`, for the helper to read after its `ROLLBACK`.
    ending: Option<Ending>,
}

impl Guard {
    pub(super) fn is_on(&self) -> bool {
        self.is_on
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        self.ending
    }

    /// Why no statement may be sent now.
    pub(super) fn refusal(&self) -> Option<Ending> {
        self.ending.filter(|_| self.is_on)
    }

    /// The place of a request that has been sent up to here.
    pub(super) fn place(&self) -> Place {
        match (self.is_on, self.ending) {
            (false, _) => Place::Outside,
            (true, None) => Place::Inside,
            (true, Some(_)) => Place::AtTheEnd,
        }
    }

    pub(super) fn sent(&mut self, command: Command, sender: Sender) {
        match (command, sender) {
            (Command::Begin, Sender::Helper) => *self = Self { is_on: true, ..Self::default() },
            (Command::Commit | Command::Rollback, Sender::Helper) => self.is_on = false,
            _ if !self.is_on => {}
            // The server only warns of it.
            (Command::Begin, _) => {}
            (Command::Commit, _) => self.ending = Some(Ending::MaybeCommitted),
            (Command::Rollback, _) => self.ending = Some(Ending::RolledBack),
            (Command::Savepoint(name), _) => self.savepoints.push((name, sender)),
            (Command::Release(name), _) => self.unwind(&name, sender, 0),
            (Command::RollbackTo(name), _) => self.unwind(&name, sender, 1),
        }
    }

    /// Forgets the savepoints from `name` on, but for the first `kept`.
    fn unwind(&mut self, name: &str, sender: Sender, kept: usize) {
        let Some(at) = self.savepoints.iter().rposition(|(it, _)| it == name) else { return };
        let reaches_helpers = self.savepoints[at..].iter().any(|(_, it)| *it == Sender::Helper);
        if sender == Sender::Holder && reaches_helpers {
            self.ending = Some(Ending::SavepointLost);
        }
        self.savepoints.truncate(at + kept);
    }

    /// The server has run a statement, and names it with `tag`.
    pub(super) fn completed(&mut self, place: Place, tag: &[u8]) {
        match tag {
            _ if place == Place::Outside => {}
            b"COMMIT" => self.ending = Some(Ending::Committed),
            b"PREPARE TRANSACTION" => self.ending = Some(Ending::Prepared),
            _ => {}
        }
    }

    /// The server has answered a whole request.
    pub(super) fn answered(&mut self, place: Place, is_in_transaction: bool) {
        match (place, self.ending) {
            (Place::AtTheEnd, Some(Ending::MaybeCommitted)) => {
                self.ending = Some(Ending::RolledBack);
            }
            // By a statement that only this kind of server knows.
            (Place::Inside, None) if !is_in_transaction => {
                self.ending = Some(Ending::MaybeCommitted);
            }
            _ => {}
        }
    }
}
