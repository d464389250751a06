//! A line and the calls that led to it.

use std::{
    hash::{Hash, Hasher},
    ptr,
    sync::Arc,
};

#[cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(miri)
))]
use super::recall::capture;
#[cfg(not(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(miri)
)))]
use super::unwind::capture;
use super::{
    paths::{self, Location},
    resolver,
    symbols::{self, Symbols},
    table::Stack,
};
use crate::{
    model::{Frame, Site, StackId},
    settings::environment,
};

/// Where a checkout came from.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) location: Location,
    /// `None` when recording is off, or the table of stacks is full.
    stack: Option<&'static Stack>,
}

/// Whether this thread may read debug information, which takes up to a second the first time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lookup {
    Allowed,
    /// Allowed until the deadline of a [`Hurry`](resolver::Hurry).
    UnlessHurried,
    KnownOnly,
}

impl Origin {
    /// Takes the current stack.
    #[inline(always)]
    pub(crate) fn capture(location: Location) -> Self {
        Self { location, stack: capture(location) }
    }

    #[inline]
    pub(crate) fn without_stack(location: Location) -> Self {
        Self { location, stack: None }
    }

    /// Zero when there is no stack.
    #[inline]
    pub(crate) fn id(self) -> StackId {
        self.stack.map_or(StackId(0), |stack| stack.id)
    }

    /// The return addresses, innermost first.
    pub(crate) fn addresses(self) -> &'static [usize] {
        self.stack.map_or(&[], |stack| &stack.addresses)
    }

    pub(crate) fn symbols(self, lookup: Lookup) -> Option<&'static Symbols> {
        let stack = self.stack?;
        match lookup {
            Lookup::Allowed => resolver::when_allowed(stack),
            Lookup::UnlessHurried => resolver::unless_hurried(stack),
            Lookup::KnownOnly => stack.symbols.get(),
        }
    }

    /// The application's line. Only a location inside a library needs symbols.
    pub(crate) fn site(self, lookup: Lookup) -> Site {
        match self.stack.and_then(|stack| stack.own_site.as_ref()) {
            Some(site) => site.clone(),
            None => match self.symbols(lookup) {
                Some(symbols) => symbols.site.clone(),
                None => paths::site(self.location),
            },
        }
    }

    /// The calls from [`site`](Self::site) outwards; the site alone without symbols.
    pub(crate) fn frames(self, lookup: Lookup) -> Arc<[Frame]> {
        match self.symbols(lookup) {
            Some(symbols) => symbols.frames(),
            None => Arc::new([symbols::lone_frame(&self.site(lookup))]),
        }
    }

    /// Whether `POOLSCOPE_IGNORE` names its file, or a line that it passes through.
    pub(crate) fn is_ignored(self, lookup: Lookup) -> bool {
        environment::get().ignore.iter().any(|ignored| {
            let is_on_the_way =
                |symbols: &Symbols| symbols.application_sites().any(|site| ignored.covers(&site));
            ignored.covers(&self.site(lookup))
                || ignored.line.is_some() && self.symbols(lookup).is_some_and(is_on_the_way)
        })
    }

    /// An origin with these frames, innermost first, as `(address, function, file, line)`.
    #[cfg(test)]
    pub(crate) fn made_up(frames: &[(usize, &str, &str, u32)]) -> Self {
        let location = std::panic::Location::caller();
        Self { location, stack: Some(Stack::made_up(location, Symbols::made_up(frames))) }
    }
}

impl PartialEq for Origin {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id() && ptr::eq(self.location, other.location)
    }
}

impl Eq for Origin {}

impl Hash for Origin {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(self.id().0);
    }
}
