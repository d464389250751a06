//! The pool's own measure of time: plain integers, so that the checkout path only compares.

use std::{
    ops::{Add, Sub},
    time::Duration,
};

/// Nanoseconds since the pool was built. Signed, as a paused clock can be behind that moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(i64);

/// A length of time in nanoseconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Nanos(i64);

impl Time {
    pub(crate) const LONG_AGO: Self = Self(i64::MIN);
    pub(crate) const START: Self = Self(0);

    #[inline]
    pub(crate) fn after_start(nanos: u64) -> Self {
        Self(nanos.cast_signed())
    }

    /// How far off `later` is; zero once it has passed.
    pub(crate) fn until(self, later: Self) -> Duration {
        Duration::from_nanos(later.0.saturating_sub(self.0).max(0).unsigned_abs())
    }
}

impl Nanos {
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const FOREVER: Self = Self(i64::MAX);
}

impl From<Duration> for Nanos {
    #[inline]
    fn from(duration: Duration) -> Self {
        i64::try_from(duration.as_nanos()).map_or(Self::FOREVER, Self)
    }
}

impl From<Option<Duration>> for Nanos {
    fn from(limit: Option<Duration>) -> Self {
        limit.map_or(Self::FOREVER, Self::from)
    }
}

impl Add<Nanos> for Time {
    type Output = Self;

    #[inline]
    fn add(self, span: Nanos) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl Sub<Nanos> for Time {
    type Output = Self;

    fn sub(self, span: Nanos) -> Self {
        Self(self.0.saturating_sub(span.0))
    }
}
