//! A monotonic clock that is cheap enough to read on every checkout.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

/// The source of ticks, and the nanoseconds in 2^32 of them.
static CLOCK: LazyLock<(quanta::Clock, u64)> = LazyLock::new(|| {
    let clock = quanta::Clock::new();
    let scale = clock.delta_as_nanos(0, 1 << 32);
    #[cfg(target_arch = "x86_64")]
    if let (before, tick) = (counter(), clock.raw())
        && (before..=counter()).contains(&tick)
    {
        COUNTER_SCALE.store(scale, Relaxed);
    }
    (clock, scale)
});

/// Set once `quanta` is seen to trust the time-stamp counter, which is then read without its calls.
#[cfg(target_arch = "x86_64")]
static COUNTER_SCALE: AtomicU64 = AtomicU64::new(0);

#[cfg(target_arch = "x86_64")]
#[inline(always)]
#[allow(unsafe_code)]
fn counter() -> u64 {
    // SAFETY: every x86-64 processor has this instruction, which touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() }
}

static RECENT: AtomicU64 = AtomicU64::new(0);

/// A reading of the ledger's clock, which Tokio's paused time does not affect.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub(crate) u64);

impl Moment {
    /// Reads the clock.
    #[inline(always)]
    pub fn now() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let scale @ 1.. = COUNTER_SCALE.load(Relaxed) {
            return Self::scaled(counter(), scale);
        }
        Self::from_quanta()
    }

    fn from_quanta() -> Self {
        let (clock, scale) = &*CLOCK;
        Self::scaled(clock.raw(), *scale)
    }

    #[inline(always)]
    fn scaled(ticks: u64, scale: u64) -> Self {
        Self(((ticks as u128).wrapping_mul(scale as u128) >> 32) as u64)
    }

    /// The time since `earlier`, or zero.
    #[inline]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos_since(earlier))
    }

    /// The same in nanoseconds.
    #[inline(always)]
    pub fn nanos_since(self, earlier: Self) -> u64 {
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

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;

    #[test]
    fn both_ways_to_read_it_keep_the_time_of_the_system() {
        Moment::now();
        let outer = Instant::now();
        let first = Moment::from_quanta();
        std::thread::sleep(Duration::from_millis(20));
        let measured = Moment::now().since(first);
        assert!(measured >= Duration::from_millis(19), "{measured:?}");
        assert!(measured <= outer.elapsed().mul_f64(1.05), "{measured:?}");
    }
}
