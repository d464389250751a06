//! How long each condition may last before it is a finding.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use super::environment;
use crate::clock::nanos;

/// A limit on time that [`set_threshold`] or `POOLSCOPE_THRESHOLDS` can change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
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

/// In nanoseconds, in the order of [`Threshold`]. Each is zero until it is set or first read.
static LIMITS: [AtomicU64; 8] = [const { AtomicU64::new(0) }; 8];

/// Sets a threshold for the whole process. A pool's or a checkout's own hold threshold wins.
///
/// It applies to the pools that exist too. See the [example](crate#example).
pub fn set_threshold(threshold: Threshold, limit: Duration) {
    LIMITS[threshold as usize].store(nanos(limit).max(1), Relaxed);
}

impl Threshold {
    #[inline]
    pub(crate) fn nanos(self) -> u64 {
        match LIMITS[self as usize].load(Relaxed) {
            0 => self.settle(),
            limit => limit,
        }
    }

    #[cold]
    fn settle(self) -> u64 {
        let limit = nanos(environment::get().thresholds[self as usize]).max(1);
        LIMITS[self as usize].compare_exchange(0, limit, Relaxed, Relaxed).err().unwrap_or(limit)
    }

    pub(crate) fn get(self) -> Duration {
        Duration::from_nanos(self.nanos())
    }
}

/// The thresholds at one moment, as the rules are given them. Each hold has its own.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Thresholds {
    pub(crate) waiting: Duration,
    pub(crate) slow_acquire: Duration,
    pub(crate) no_idle: Duration,
    pub(crate) stuck_slot: Duration,
    pub(crate) deadlock: Duration,
    pub(crate) blocked_runtime: Duration,
    pub(crate) connect_failing: Duration,
}

impl Thresholds {
    pub(crate) fn now() -> Self {
        Self {
            waiting: Threshold::Waiting.get(),
            slow_acquire: Threshold::SlowAcquire.get(),
            no_idle: Threshold::NoIdle.get(),
            stuck_slot: Threshold::StuckSlot.get(),
            deadlock: Threshold::Deadlock.get(),
            blocked_runtime: Threshold::BlockedRuntime.get(),
            connect_failing: Threshold::ConnectFailing.get(),
        }
    }
}
