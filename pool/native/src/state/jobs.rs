//! Background work that may end with a connection to hand out, and whom each piece is for.

use std::collections::BTreeSet;

use slab::Slab;

use super::{JobId, WaiterId};

struct Job {
    caller: Option<WaiterId>,
    /// Attempts to connect that failed for the present caller.
    failures: u32,
}

#[derive(Default)]
pub(super) struct Jobs {
    running: Slab<Job>,
    /// Those that a new caller can rely on, in place of starting another.
    spare: BTreeSet<JobId>,
    /// One job that outlasted its caller and may hang, so the next caller starts afresh.
    /// Only one, or a run of impatient callers would each open a connection.
    overdue: Option<JobId>,
}

impl Jobs {
    pub(super) fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    pub(super) fn has_spare(&self) -> bool {
        !self.spare.is_empty()
    }

    pub(super) fn start(&mut self, caller: Option<WaiterId>) -> JobId {
        let id = JobId(self.running.insert(Job { caller, failures: 0 }) as u32);
        if caller.is_none() {
            self.spare.insert(id);
        }
        id
    }

    /// Gives a spare job to `caller`.
    pub(super) fn adopt(&mut self, caller: WaiterId) -> Option<JobId> {
        let id = self.spare.pop_first()?;
        self.running[id.0 as usize] = Job { caller: Some(caller), failures: 0 };
        Some(id)
    }

    pub(super) fn caller(&self, id: JobId) -> Option<WaiterId> {
        self.running[id.0 as usize].caller
    }

    /// Counts a failure, and gives the count.
    pub(super) fn count_failure(&mut self, id: JobId) -> u32 {
        let failures = &mut self.running[id.0 as usize].failures;
        *failures = failures.saturating_add(1);
        *failures
    }

    /// Its caller no longer waits.
    pub(super) fn release(&mut self, id: JobId, gave_up: bool) {
        self.running[id.0 as usize].caller = None;
        if gave_up && self.overdue.is_none() {
            self.overdue = Some(id);
        } else {
            self.spare.insert(id);
        }
    }

    /// Nobody may rely on it any more. Gives the caller who did.
    pub(super) fn stop_relying_on(&mut self, id: JobId) -> Option<WaiterId> {
        self.spare.remove(&id);
        self.overdue.take_if(|overdue| *overdue == id);
        self.running[id.0 as usize].caller.take()
    }

    /// Forgets it, and gives its caller.
    pub(super) fn end(&mut self, id: JobId) -> Option<WaiterId> {
        let caller = self.stop_relying_on(id);
        self.running.remove(id.0 as usize);
        caller
    }
}
