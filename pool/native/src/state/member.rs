//! A connection of the pool's, with its dates.

use super::{Nanos, Time};

pub(crate) struct Member<T> {
    pub(crate) contents: T,
    pub(super) generation: Generation,
    pub(super) expires: Time,
    pub(super) last_used: Time,
    pub(super) last_checked: Time,
    pub(super) trusted_until: Time,
}

/// Counts the times that the pool was cleared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Generation(pub(super) u64);

impl<T> Member<T> {
    pub(crate) fn new(
        contents: T,
        generation: Generation,
        now: Time,
        lifetime: Nanos,
    ) -> Box<Self> {
        let (last_used, last_checked, trusted_until) = (now, now, now);
        let expires = now + lifetime;
        Box::new(Self { contents, generation, expires, last_used, last_checked, trusted_until })
    }

    /// Whether it may go out with no check.
    #[inline]
    pub(super) fn is_ready(&self, now: Time) -> bool {
        now < self.trusted_until && now < self.expires
    }

    #[inline]
    pub(super) fn trust(&mut self, trust: Nanos, now: Time) {
        self.last_checked = now;
        // A caller's `now` can be older than ours, which must not earn any trust.
        self.trusted_until = if trust == Nanos::ZERO { Time::LONG_AGO } else { now + trust };
    }
}

/// On which a clean connection stays, while the state would do nothing else about its return.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub(super) generation: Generation,
    pub(super) trust: Nanos,
}

impl Terms {
    /// Notes the end of a use. False if the connection is not to stay.
    #[inline]
    pub(super) fn renew<T>(self, member: &mut Member<T>, now: Time) -> bool {
        member.last_used = now;
        member.trust(self.trust, now);
        member.generation == self.generation && now < member.expires
    }
}
