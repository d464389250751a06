//! The cause that the native pool's error carries. It is found on the caller's thread, without symbols.

use std::time::Duration;

use crate::{
    clock::Moment,
    ledger::{caller::Caller, view::PoolView},
    rules::{self, Diagnosis, Explanation, Facts},
    settings::Thresholds,
    stack::Lookup,
};

/// Within an interval, so many timeouts get a view of their own; the rest of a storm share the last.
const INTERVAL: Duration = Duration::from_millis(50);
const ONE_BY_ONE: usize = 16;
const STORM_WAITERS: usize = 256;

#[derive(Default)]
pub(super) struct Diagnoses {
    last: Option<(Explanation, Diagnosis)>,
    /// When the interval began, and how many it has had.
    interval: (Moment, usize),
}

impl Diagnoses {
    /// `observe` gives the pool now, and what the watchdog last made of it.
    pub(super) fn of(
        &mut self,
        caller: &Caller,
        observe: impl FnOnce() -> (PoolView, Option<Explanation>),
    ) -> Diagnosis {
        let now = Moment::now();
        if now.since(self.interval.0) >= INTERVAL {
            self.interval = (now, 0);
        } else if let Some((_, diagnosis)) = &self.last
            && (self.interval.1 >= ONE_BY_ONE || diagnosis.counts.waiting > STORM_WAITERS)
        {
            return diagnosis.clone();
        }
        self.interval.1 += 1;
        let ((pool, watchdogs), waited) = (observe(), now.running_since(caller.time));
        let (around, thresholds) = (&Default::default(), &Thresholds::now());
        let explanation = rules::explain(
            Facts { pool: &pool, around, thresholds, lookup: Lookup::KnownOnly },
            waited,
        )
        .or_earlier(self.last.as_ref().map(|(last, _)| last), waited)
        .or_earlier(watchdogs.as_ref(), waited);
        let diagnosis = explanation.diagnosis(pool.counts);
        self.last = Some((explanation, diagnosis.clone()));
        diagnosis
    }
}
