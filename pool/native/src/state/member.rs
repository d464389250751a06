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
}
