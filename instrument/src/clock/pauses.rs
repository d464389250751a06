//! The times when the whole process stood still, as at a breakpoint. They age no hold and no wait.
//!
//! The watchdog reads the clock every second at least, so a longer gap is such a time.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

const SHORTEST_NS: u64 = 2_000_000_000;

/// The latest ones.
pub(super) struct Pauses {
    last_tick: AtomicU64,
    /// Start and end.
    ring: [(AtomicU64, AtomicU64); 64],
    count: AtomicUsize,
}

impl Pauses {
    pub(super) const fn new() -> Self {
        let ring = [const { (AtomicU64::new(0), AtomicU64::new(0)) }; 64];
        Self { last_tick: AtomicU64::new(0), ring, count: AtomicUsize::new(0) }
    }

    #[inline]
    pub(super) fn last_tick(&self) -> u64 {
        self.last_tick.load(Relaxed)
    }

    pub(super) fn tick(&self, now: u64) {
        if let Some((start, end)) = gap(self.last_tick.fetch_max(now, Relaxed), now) {
            let place = &self.ring[self.count.fetch_add(1, Relaxed) % self.ring.len()];
            place.0.store(start, Relaxed);
            place.1.store(end, Relaxed);
        }
    }

    /// How much of that span was in one.
    pub(super) fn within(&self, from: u64, to: u64) -> u64 {
        let noted = self.ring.iter().take(self.count.load(Relaxed));
        // Other threads may run again before the watchdog does.
        let all = noted
            .map(|(start, end)| (start.load(Relaxed), end.load(Relaxed)))
            .chain(gap(self.last_tick(), to));
        all.map(|(start, end)| end.min(to).saturating_sub(start.max(from))).sum()
    }
}

fn gap(last_tick: u64, now: u64) -> Option<(u64, u64)> {
    (last_tick > 0 && now.saturating_sub(last_tick) > SHORTEST_NS).then_some((last_tick, now))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_gap_counts_whether_or_not_the_watchdog_has_run_since() {
        const SECOND: u64 = 1_000_000_000;
        let pauses = Pauses::new();
        assert_eq!(pauses.within(0, 9 * SECOND), 0);
        [1, 2, 3].into_iter().for_each(|second| pauses.tick(second * SECOND));
        assert_eq!((pauses.within(0, 4 * SECOND), pauses.within(0, 33 * SECOND)), (0, 30 * SECOND));
        [33, 34].into_iter().for_each(|second| pauses.tick(second * SECOND));
        assert_eq!(
            [0, 13, 33].map(|from| pauses.within(from * SECOND, 34 * SECOND) / SECOND),
            [30, 20, 0]
        );
    }
}
