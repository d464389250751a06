//! How long each condition may last before it is a finding.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use crate::{clock::nanos, environment};

/// A limit on time that [`set_threshold`] can change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Threshold {
    /// A checkout's age that raises `long-hold`: `POOLSCOPE_HOLD_THRESHOLD`, else 30 s.
    Hold,
    /// How long a pool has waiters without a break before `waiting` or `undersized`: 5 s.
    Waiting,
    /// The wait that raises `slow-acquire`: 1 s.
    SlowAcquire,
    /// How long a pool at its maximum has nothing idle before `no-idle`: 60 s.
    NoIdle,
    /// How long a connect, health check or return takes before `stuck-slot`: 4 s.
    StuckSlot,
    /// How long a cycle of waits lasts before `deadlock`: 3 s.
    Deadlock,
    /// How long a runtime does not poll before `blocked-runtime`: 2 s.
    BlockedRuntime,
    /// How long connecting fails before `connect-failing`: 1 s.
    ConnectFailing,
}

/// In nanoseconds; zero where code has set none.
static CHOSEN: [AtomicU64; 8] = [const { AtomicU64::new(0) }; 8];

/// Sets a threshold for the whole process. A pool's or a checkout's own hold threshold wins.
///
/// ```
/// use poolscope_instrument::{Threshold, set_threshold};
/// set_threshold(Threshold::Hold, std::time::Duration::from_secs(5));
/// ```
pub fn set_threshold(threshold: Threshold, limit: Duration) {
    CHOSEN[threshold as usize].store(nanos(limit).max(1), Relaxed);
}

impl Threshold {
    #[inline]
    pub(crate) fn nanos(self) -> u64 {
        const SECOND: u64 = 1_000_000_000;
        match (CHOSEN[self as usize].load(Relaxed), self) {
            (0, Self::Hold) => environment::get().hold_threshold_ns,
            (0, Self::Waiting) => 5 * SECOND,
            (0, Self::SlowAcquire | Self::ConnectFailing) => SECOND,
            (0, Self::NoIdle) => 60 * SECOND,
            (0, Self::StuckSlot) => 4 * SECOND,
            (0, Self::Deadlock) => 3 * SECOND,
            (0, Self::BlockedRuntime) => 2 * SECOND,
            (chosen, _) => chosen,
        }
    }

    pub(crate) fn get(self) -> Duration {
        Duration::from_nanos(self.nanos())
    }
}
