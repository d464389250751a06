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
    blame::Keeper,
    call::{Call, lone_frame},
    entry,
    keeper::{self, Sighting},
    links::Link,
    paths::{self, Location},
    resolver, sightings,
    symbols::Symbols,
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

    /// The same checkout, as one that stems from `link`.
    #[inline]
    pub(crate) fn joined(self, link: Link<Self>) -> Self {
        match (self.stack, link.try_map(|other| other.stack)) {
            (Some(stack), Some(link)) => Self { stack: Some(stack.joined(link)), ..self },
            _ => self,
        }
    }

    /// Whether its blamed line may be in the code that started its task, or made its stream.
    pub(crate) fn is_joined_to_its_start(self, lookup: Lookup) -> bool {
        let is_own = |keeper: Keeper| {
            self.symbols(lookup)
                .is_some_and(|it| it.calls.iter().any(|call| call.is_in_function_of(keeper.frame)))
        };
        !self.keeper(lookup).is_some_and(is_own)
    }

    /// The caller uses or drops a guard that was taken here. `link` is asked for only the first few times.
    #[inline]
    pub(crate) fn note(self, sighting: Sighting, link: fn() -> Option<Link<Self>>) {
        let is_new = |stack: &&Stack| sightings::is_wanted(stack, sighting);
        if let Some(stack) = self.stack.filter(is_new) {
            let job = if let Some(Link::Job(started)) = link() { started.stack } else { None };
            sightings::note(stack, sighting, job);
        }
    }

    /// A guard that was taken here was seen at `seen`, which may move its blame.
    pub(crate) fn learn_from(self, seen: Self, sighting: Sighting, lookup: Lookup) {
        if let (Some(stack), Some(taken), Some(seen)) =
            (self.stack, self.path(lookup), seen.path(lookup))
        {
            keeper::learn(&stack.handler, taken, seen, sighting);
        }
    }

    /// Innermost first. It goes on into the code that started its job, or is that which made its stream.
    pub(crate) fn path(self, lookup: Lookup) -> Option<&'static [Call]> {
        Some(&self.symbols(lookup)?.blame.path)
    }

    /// The function of the handler or job that it serves.
    pub(crate) fn entry(self, lookup: Lookup) -> Option<String> {
        let own = self.symbols(lookup)?.blame.entry();
        self.stack?.handler.get().copied().or(own).map(entry::name).filter(|name| !name.is_empty())
    }

    /// The line in the function that keeps the guard. Without symbols, that of the checkout itself.
    pub(crate) fn site(self, lookup: Lookup) -> Site {
        match self.symbols(lookup) {
            Some(symbols) => symbols.blame.site(),
            None => self.own_site().unwrap_or_else(|| paths::site(self.location)),
        }
    }

    /// The line of the call itself, which needs symbols only if its location is inside a library.
    pub(crate) fn own_line(self, lookup: Lookup) -> Site {
        self.own_site().unwrap_or_else(|| self.site(lookup))
    }

    fn own_site(self) -> Option<Site> {
        self.stack?.own_site.clone()
    }

    pub(crate) fn keeper(self, lookup: Lookup) -> Option<Keeper> {
        self.symbols(lookup)?.blame.keeper()
    }

    /// The calls from [`site`](Self::site) outwards; the site alone without symbols.
    pub(crate) fn frames(self, lookup: Lookup) -> Arc<[Frame]> {
        match self.symbols(lookup) {
            Some(symbols) => symbols.blame.frames(),
            None => Arc::new([lone_frame(&self.site(lookup))]),
        }
    }

    /// Whether `POOLSCOPE_IGNORE` names its file, or a line that it passes through.
    pub(crate) fn is_ignored(self, lookup: Lookup) -> bool {
        environment::get().ignore.iter().any(|ignored| {
            let is_on_the_way =
                |symbols: &Symbols| symbols.blame.sites().any(|site| ignored.covers(&site));
            ignored.covers(&self.own_line(lookup))
                || ignored.covers(&self.site(lookup))
                || ignored.line.is_some() && self.symbols(lookup).is_some_and(is_on_the_way)
        })
    }

    /// Whether it names the very line that is blamed.
    pub(crate) fn is_ignored_by_line(self, lookup: Lookup) -> bool {
        environment::get()
            .ignore
            .iter()
            .any(|ignored| ignored.line.is_some() && ignored.covers(&self.site(lookup)))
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
