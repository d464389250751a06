//! The timeouts that the watchdog has not judged yet, each with the pool as it was.

use std::time::Duration;

use crate::{
    clock::Moment,
    ledger::{caller::Caller, view::PoolView},
    rules::{self, Diagnosis, Problem, Timeouts},
};

/// Timeouts that get a look of their own between two ticks. A storm shares one per interval.
const JUDGED_ONE_BY_ONE: usize = 16;
const STORM_WAITERS: usize = 256;
const STORM_INTERVAL: Duration = Duration::from_millis(50);
const MAX_BATCHES: usize = 256;
/// Callers that run out of time together are polled one after another, within about this long.
const TOGETHER: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Unreported {
    batches: Vec<Timeouts>,
    last: Option<Look>,
}

struct Look {
    time: Moment,
    batch: Timeouts,
    diagnosis: Diagnosis,
}

impl Unreported {
    /// `look` gives the pool and its outside causes now.
    pub(super) fn add(
        &mut self,
        caller: &Caller,
        now: Moment,
        look: impl FnOnce() -> (PoolView, Vec<Problem>),
    ) -> Diagnosis {
        let batch_count = self.batches.len();
        if let (Some(batch), Some(last)) = (self.batches.last_mut(), &self.last) {
            let is_storm =
                batch_count >= JUDGED_ONE_BY_ONE || batch.pool.waits.len() > STORM_WAITERS;
            if is_storm && now.since(last.time) < STORM_INTERVAL || batch_count >= MAX_BATCHES {
                batch.count += 1;
                return last.diagnosis.clone();
            }
        }
        let (waited, (pool, outside_causes)) = (now.running_since(caller.time), look());
        let batch = Timeouts {
            count: 1,
            caller: *caller,
            waited,
            pool,
            outside_causes,
            were_cancelled: false,
        };
        // The first to give up may have let go of what the others were waiting for, and has left the queue.
        if let Some(last) = &self.last
            && caller.time < last.time
            && now.since(last.time) < TOGETHER
            && (batch.pool.counts.held < last.batch.pool.counts.held
                || batch.pool.counts.waiting * 2 < last.batch.pool.counts.waiting)
        {
            let earlier = Timeouts { caller: *caller, waited, ..last.batch.clone() };
            let diagnosis = rules::diagnose(&earlier);
            self.batches.push(earlier);
            return diagnosis;
        }
        let diagnosis = rules::diagnose(&batch);
        self.batches.push(batch.clone());
        self.last = Some(Look { time: Moment::now(), batch, diagnosis: diagnosis.clone() });
        diagnosis
    }

    pub(super) fn take(&mut self) -> Vec<Timeouts> {
        self.last.take_if(|last| Moment::now().since(last.time) >= TOGETHER);
        std::mem::take(&mut self.batches)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::Kind,
        rules::fixtures::{hold, line, pool, wait},
    };

    #[test]
    fn callers_that_time_out_together_share_the_cause() {
        let holds = [hold(line(5), 1, 9.0), hold(line(5), 2, 9.0)];
        let waits = [wait(line(6), 1, 7.0), wait(line(6), 2, 7.0)];
        let (mut unreported, now) = (Unreported::default(), Moment::now());
        let causes = [0, 1].map(|gone| {
            let look = || (pool(2, &holds[gone..], &waits[gone..]), Vec::new());
            unreported.add(&holds[gone].caller, now, look).cause
        });
        assert_eq!(causes, [Kind::Deadlock; 2]);
    }
}
