//! A monotonic clock that is cheap enough to read on every checkout.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

static CLOCK: LazyLock<(quanta::Clock, u64)> = LazyLock::new(|| {
    let clock = quanta::Clock::new();
    let start = clock.raw();
    (clock, start)
});

static RECENT: AtomicU64 = AtomicU64::new(0);

/// A reading of the ledger's clock, which Tokio's paused time does not affect.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub(crate) u64);

impl Moment {
    /// Reads the clock.
    #[inline]
    pub fn now() -> Self {
        let (clock, start) = &*CLOCK;
        Self(clock.delta_as_nanos(*start, clock.raw()))
    }

    /// The time since `earlier`, or zero.
    #[inline]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos_since(earlier))
    }

    #[inline(always)]
    pub(crate) fn nanos_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    pub(crate) fn plus(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }

    /// The watchdog's last reading: a tick old at most, and free to take.
    #[inline(always)]
    pub(crate) fn recent() -> Self {
        Self(RECENT.load(Relaxed))
    }

    /// Reads the clock, for [`recent`](Self::recent) too.
    pub(crate) fn tick() -> Self {
        let now = Self::now();
        RECENT.store(now.0, Relaxed);
        now
    }
}

pub(crate) fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

pub(crate) fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}

/// Milliseconds since the Unix epoch.
pub(crate) fn wall_ms() -> u64 {
    millis(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
}
