//! A monotonic clock that is cheap enough to read on every checkout.

#[cfg(all(target_arch = "x86_64", not(miri)))]
mod counter;
mod pauses;

use std::{
    sync::LazyLock,
    time::{Duration, Instant, SystemTime},
};

#[cfg(not(all(target_arch = "x86_64", not(miri))))]
use system_time as time;

static PAUSES: pauses::Pauses = pauses::Pauses::new();

/// Nanoseconds since a moment shortly before the first call.
fn system_time() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    // Zero stands for "long ago".
    nanos(START.elapsed()) + 1_000_000_000
}

#[cfg(all(target_arch = "x86_64", not(miri)))]
#[inline]
fn time() -> u64 {
    use std::cell::Cell;

    use counter::Counter;

    thread_local!(static COUNTER: Cell<Counter> = const { Cell::new(Counter::UNKNOWN) });

    #[inline]
    #[allow(unsafe_code)]
    fn ticks() -> u64 {
        // SAFETY: every x86-64 processor has this instruction, which touches no memory.
        unsafe { std::arch::x86_64::_rdtsc() }
    }

    #[cold]
    fn ask_system(before: u64) -> u64 {
        let (nanos, mut counter) = (system_time(), COUNTER.get());
        counter.correct(before, nanos, ticks());
        COUNTER.set(counter);
        nanos
    }

    let ticks = ticks();
    COUNTER.get().at(ticks).unwrap_or_else(|| ask_system(ticks))
}

/// A reading of the ledger's clock, which Tokio's paused time does not affect.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub(crate) u64);

impl Moment {
    /// Reads the clock.
    #[inline]
    pub fn now() -> Self {
        Self(time())
    }

    /// The time since `earlier`, or zero.
    #[inline]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos_since(earlier))
    }

    /// The same in nanoseconds.
    #[inline]
    pub fn nanos_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    /// The time since `earlier` in which the process was not stopped.
    pub(crate) fn running_since(self, earlier: Self) -> Duration {
        Duration::from_nanos(
            self.nanos_since(earlier).saturating_sub(PAUSES.within(earlier.0, self.0)),
        )
    }

    pub(crate) fn plus(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }

    /// The watchdog's last reading: a tick old at most, and free to take.
    #[inline]
    pub(crate) fn recent() -> Self {
        Self(PAUSES.last_tick())
    }

    /// Reads the clock, for [`recent`](Self::recent) too.
    pub(crate) fn tick() -> Self {
        let now = Self::now();
        PAUSES.tick(now.0);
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
    use super::*;

    #[test]
    fn both_ways_to_read_it_keep_the_time_of_the_system() {
        Moment::now();
        let outer = Instant::now();
        let first = Moment(system_time());
        std::thread::sleep(Duration::from_millis(20));
        let measured = Moment::now().since(first);
        assert!(measured >= Duration::from_millis(19), "{measured:?}");
        assert!(measured <= outer.elapsed().mul_f64(1.05), "{measured:?}");
    }
}
