//! The system's monotonic clock, carried forward for a millisecond or two by the processor's counter.
//!
//! The counter is quick to read but cannot be trusted: it can differ between cores, and jump over a
//! suspend or a migration. A reading outside the reach of the thread's last look at the system's
//! clock takes another look, so no jump moves the time by more than that reach.

/// In ticks: one to four milliseconds.
const REACH: u64 = 1 << 22;
/// A look at the system's clock that took more ticks was interrupted, and pins nothing down.
const LONGEST_LOOK: u64 = 1 << 14;
/// Two rates agree if they differ by less than one part in this many.
const TOLERANCE: u64 = 2_048;

/// The two clocks at one moment.
#[derive(Clone, Copy)]
struct Pair {
    ticks: u64,
    nanos: u64,
}

/// What one thread knows of the counter. Rates are the nanoseconds in 2^32 ticks.
#[derive(Clone, Copy)]
pub(super) struct Counter {
    anchor: Pair,
    /// Zero until a rate is known.
    reach: u64,
    /// A little slow, so that the next look only steps forward.
    rate: u64,
    /// Where the stretch that is being measured began, and the rate of the one before.
    measuring: (Pair, u64),
}

impl Counter {
    pub(super) const UNKNOWN: Self = {
        let start = Pair { ticks: 0, nanos: 0 };
        Self { anchor: start, reach: 0, rate: 0, measuring: (start, 0) }
    };

    /// The time at `ticks`, if that is within reach.
    #[inline]
    pub(super) fn at(&self, ticks: u64) -> Option<u64> {
        let passed = ticks.wrapping_sub(self.anchor.ticks);
        (passed < self.reach).then(|| self.anchor.nanos + ((passed * self.rate) >> 32))
    }

    /// The system's clock said `nanos` between the two readings of the counter.
    pub(super) fn correct(&mut self, before: u64, nanos: u64, ticks: u64) {
        self.reach = 0;
        if ticks.wrapping_sub(before) > LONGEST_LOOK {
            return;
        }
        self.anchor = Pair { ticks, nanos };
        let (start, last_rate) = self.measuring;
        let stretch = ticks.wrapping_sub(start.ticks);
        if stretch >= REACH {
            let took = u128::from(nanos.saturating_sub(start.nanos));
            let rate = u64::try_from((took << 32) / u128::from(stretch)).unwrap_or(0);
            // From half a gigahertz up, which also keeps `at` from overflowing.
            if rate <= 2 << 32 && rate.abs_diff(last_rate) < rate / TOLERANCE {
                self.rate = rate - 2 * rate / TOLERANCE;
            }
            self.measuring = (self.anchor, rate);
        }
        self.reach = if self.rate == 0 { 0 } else { REACH };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads the clock every 10 µs for a second, with a counter of 3 GHz that is off by `offset`.
    /// Gives the largest error in nanoseconds, and how many readings needed the system's clock.
    fn follow(mut offset: impl FnMut(u64) -> i64) -> (u64, u32) {
        let (mut counter, mut worst, mut looks) = (Counter::UNKNOWN, 0, 0);
        for nanos in (1..=100_000u64).map(|step| step * 10_000) {
            let ticks = (nanos * 3 + (1 << 50)).wrapping_add_signed(offset(nanos));
            let read = counter.at(ticks).unwrap_or_else(|| {
                looks += 1;
                counter.correct(ticks - 60, nanos, ticks);
                nanos
            });
            worst = worst.max(read.abs_diff(nanos));
        }
        (worst, looks)
    }

    #[test]
    fn a_steady_counter_spares_the_systems_clock() {
        let (worst, looks) = follow(|_| 0);
        assert!(worst < 2_000 && looks < 1_500, "off by {worst} ns, with {looks} looks");
    }

    #[test]
    fn no_jump_of_the_counter_moves_the_time_by_more_than_milliseconds() {
        let hour = 3_600 * 3_000_000_000;
        let mut random = fastrand::Rng::with_seed(7);
        let suspended = |jump: i64| follow(move |now| if now > 500_000_000 { jump } else { 0 });
        for (worst, _) in [
            suspended(hour),
            suspended(-hour),
            suspended(-(1 << 50)),
            follow(|now| (now / 50_000_000 % 2) as i64 * hour),
            follow(|now| if now > 100_000_000 { random.i64(-9_000_000..9_000_000) } else { 0 }),
        ] {
            assert!(worst < 5_000_000, "off by {worst} ns");
        }
    }
}
