//! Background work that may end with a connection to hand out, and whom each piece is for.

use std::collections::BTreeSet;

use slab::Slab;

use super::Ticket;

/// A connect, a health check or a clean-up. It owns one slot until it is ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ErrandId(u32);

struct Errand {
    caller: Option<Ticket>,
    /// Attempts to connect that failed for the present caller.
    failures: u32,
}

#[derive(Default)]
pub(super) struct Errands {
    running: Slab<Errand>,
    /// Those that a new caller can rely on, in place of starting another.
    spare: BTreeSet<ErrandId>,
    /// One errand that outlasted its caller and may hang, so the next caller starts afresh.
    /// Only one, or a run of impatient callers would each open a connection.
    doubted: Option<ErrandId>,
}

impl Errands {
    pub(super) fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    pub(super) fn has_spare(&self) -> bool {
        !self.spare.is_empty()
    }

    pub(super) fn start(&mut self, caller: Option<Ticket>) -> ErrandId {
        let id = ErrandId(self.running.insert(Errand { caller, failures: 0 }) as u32);
        if caller.is_none() {
            self.spare.insert(id);
        }
        id
    }

    /// Gives a spare errand to `caller`.
    pub(super) fn adopt(&mut self, caller: Ticket) -> Option<ErrandId> {
        let id = self.spare.pop_first()?;
        self.running[id.0 as usize] = Errand { caller: Some(caller), failures: 0 };
        Some(id)
    }

    pub(super) fn caller(&self, id: ErrandId) -> Option<Ticket> {
        self.running[id.0 as usize].caller
    }

    /// Counts a failure, and gives the count.
    pub(super) fn count_failure(&mut self, id: ErrandId) -> u32 {
        let failures = &mut self.running[id.0 as usize].failures;
        *failures = failures.saturating_add(1);
        *failures
    }

    /// Its caller no longer waits.
    pub(super) fn release(&mut self, id: ErrandId, gave_up: bool) {
        self.running[id.0 as usize].caller = None;
        if gave_up && self.doubted.is_none() {
            self.doubted = Some(id);
        } else {
            self.spare.insert(id);
        }
    }

    /// Nobody may rely on it any more. Gives the caller who did.
    pub(super) fn write_off(&mut self, id: ErrandId) -> Option<Ticket> {
        self.spare.remove(&id);
        self.doubted.take_if(|doubted| *doubted == id);
        self.running[id.0 as usize].caller.take()
    }

    /// Forgets it, and gives its caller.
    pub(super) fn end(&mut self, id: ErrandId) -> Option<Ticket> {
        let caller = self.write_off(id);
        self.running.remove(id.0 as usize);
        caller
    }
}
