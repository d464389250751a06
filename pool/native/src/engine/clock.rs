//! The time, from the reading that the ledger takes anyway.

use std::{sync::OnceLock, time::Instant};

use poolscope_instrument::recorder::Moment;

use crate::state::{Nanos, Time};

/// Follows the ledger's cheap clock, and Tokio's once that is seen to be paused or advanced.
pub(crate) struct Clock {
    start: Moment,
    /// The real time at which Tokio's clock was first seen to differ, in both measures.
    diverged: OnceLock<(Instant, Time)>,
}

impl Clock {
    pub(super) fn new() -> Self {
        let clock = Self { start: Moment::now(), diverged: OnceLock::new() };
        clock.notice_test_time();
        clock
    }

    pub(crate) fn now(&self) -> Time {
        self.at(Moment::now())
    }

    /// The time of a reading that was taken just now.
    #[inline]
    pub(crate) fn at(&self, moment: Moment) -> Time {
        match self.diverged.get() {
            None => self.real(moment),
            Some(&(instant, time)) => Self::tokio_time(instant, time),
        }
    }

    /// Switches to Tokio's clock if a test controls it. For slow paths: it reads three clocks.
    pub(super) fn notice_test_time(&self) {
        let (before, tokio) = (Instant::now(), tokio::time::Instant::now().into_std());
        if !(before..=Instant::now()).contains(&tokio) {
            self.diverged.get_or_init(|| (Instant::now(), self.real(Moment::now())));
        }
    }

    #[inline]
    fn real(&self, moment: Moment) -> Time {
        Time::after_start(moment.nanos_since(self.start))
    }

    #[cold]
    fn tokio_time(instant: Instant, time: Time) -> Time {
        let now = tokio::time::Instant::now().into_std();
        time + Nanos::from(now.saturating_duration_since(instant))
            - Nanos::from(instant.saturating_duration_since(now))
    }
}
