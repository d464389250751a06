//! Waits that end with no connection. On a dry pool, cancelled ones are an outage as much as timeouts are.

use std::time::Duration;

use super::{
    accounts::Ledger,
    caller::Caller,
    view::{Deadline, GaveUp},
};
use crate::{clock::Moment, settings::Threshold};

/// Brief waits count once this many have ended over this long, and no connection has come back.
const RUN: (u64, Duration) = (3, Duration::from_secs(3));

impl Ledger {
    /// The wait of `caller` is about to be dropped.
    pub(super) fn note_cancelled(&mut self, caller: Caller, was_crowded: bool, now: Moment) {
        self.stats.cancelled += 1;
        let (since, count) = &mut self.giving_up;
        if *count == 0 || *since < self.total.sums.last_return {
            (*since, *count) = (now, 0);
        }
        *count += u64::from(was_crowded);
        let is_in_a_run = was_crowded && *count >= RUN.0 && now.running_since(*since) >= RUN.1;
        if now.running_since(caller.time) >= Threshold::SlowAcquire.get() || is_in_a_run {
            self.marks.last_long_wait = Some(now);
            self.note_gave_up(caller, Deadline::Callers, now);
        }
    }

    /// Only the first since the last round gets a view. The others find the pool as that one has left it.
    pub(super) fn note_gave_up(&mut self, caller: Caller, deadline: Deadline, now: Moment) {
        if let Some(first) = self.gave_up.iter_mut().find(|it| it.deadline == deadline) {
            first.count += 1;
        } else if let Some(identity) = self.identity.clone() {
            let (waited, pool) =
                (now.running_since(caller.time), self.view(identity, "".into(), now));
            self.gave_up.push(GaveUp { count: 1, deadline, caller, waited, pool });
        }
    }

    pub(crate) fn take_gave_up(&mut self) -> Vec<GaveUp> {
        std::mem::take(&mut self.gave_up)
    }
}
