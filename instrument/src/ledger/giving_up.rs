//! Waits that are cancelled. On a dry pool they are an outage, as much as the pool's own timeouts are.

use std::time::Duration;

use super::{accounts::Ledger, view::GaveUp};
use crate::{clock::Moment, settings::Threshold};

/// Brief waits count once this many have ended over this long, and no connection has come back.
const RUN: (u64, Duration) = (3, Duration::from_secs(3));
/// Between two rounds, only so many get a view of their own.
const MAX_VIEWS: usize = 4;

impl Ledger {
    /// The wait at `key` is about to be dropped.
    pub(super) fn note_cancelled(&mut self, key: usize, now: Moment) {
        self.stats.cancelled += 1;
        let (caller, was_crowded) = {
            let wait = &self.common.queue.lock().all[key];
            (wait.caller, wait.was_crowded)
        };
        let (since, count) = &mut self.giving_up;
        if *count == 0 || *since < self.total.sums.last_return {
            (*since, *count) = (now, 0);
        }
        *count += u64::from(was_crowded);
        let waited = now.running_since(caller.time);
        let is_in_a_run = was_crowded && *count >= RUN.0 && now.running_since(*since) >= RUN.1;
        if waited < Threshold::SlowAcquire.get() && !is_in_a_run {
            return;
        }
        self.marks.last_long_wait = Some(now);
        let is_full = self.gave_up.len() == MAX_VIEWS;
        if let Some(earlier) =
            self.gave_up.iter_mut().rev().find(|it| is_full || it.caller.origin == caller.origin)
        {
            earlier.count += 1;
        } else if let Some(identity) = self.identity.clone() {
            let pool = self.view(identity, "".into(), now);
            self.gave_up.push(GaveUp { count: 1, caller, waited, pool });
        }
    }

    pub(crate) fn take_gave_up(&mut self) -> Vec<GaveUp> {
        std::mem::take(&mut self.gave_up)
    }
}
