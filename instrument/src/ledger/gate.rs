//! Callers that queue on a semaphore in front of the pool, as those of Rocket's pools do.

use super::{accounts::Ledger, caller::Caller, waits::Wait};
use crate::{clock::Moment, host::tasks, model::Phase};

impl Ledger {
    pub(crate) fn wait_at_gate(&mut self, future: usize, caller: Caller, permits: usize) {
        let (id, ancestry) = (self.common.queue.lock().next_id(), tasks::ancestry());
        self.gate.permits = permits;
        if self.gate.waits.is_empty() {
            self.gate.since = caller.time;
        }
        self.gate.waits.insert(future, Wait { id, caller, was_crowded: true, ancestry });
    }

    pub(crate) fn pass_gate(&mut self, future: usize) {
        self.gate.waits.remove(&future);
        if self.gate.waits.is_empty() {
            self.gate.waits.shrink_to(64);
        }
    }

    pub(crate) fn give_up_at_gate(&mut self, future: usize, now: Moment) {
        if let Some(wait) = self.gate.waits.get(&future).filter(|_| self.is_gate_for_slots()) {
            self.total.sums.arrivals += 1;
            self.note_cancelled(wait.caller, true, now);
        }
        self.pass_gate(future);
    }

    /// Whether most permits are with holders of a slot. If not, the semaphore guards something else too.
    fn is_gate_for_slots(&self) -> bool {
        self.count_in(|phase| phase != Phase::Idle) * 4 >= self.gate.permits * 3
    }

    /// Those that count as the pool's waiters now.
    pub(super) fn waits_at_gate(&self) -> impl ExactSizeIterator<Item = &Wait> {
        self.gate.waits.values().take(if self.is_gate_for_slots() { usize::MAX } else { 0 })
    }
}
