//! Every distinct stack, kept once for the life of the process.

use std::{
    collections::HashMap,
    mem, ptr,
    sync::{
        LazyLock, OnceLock, PoisonError, RwLock,
        atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed},
    },
};

use super::{
    links::{Link, Links},
    paths::{self, Location},
    symbols::Symbols,
};
use crate::model::{Frame, Site, StackId};

const MAX_STACKS: usize = 32_768;
/// Over all stacks: 16 MB of addresses.
const MAX_FRAMES: usize = 2 << 20;

/// What every checkout reads comes first.
#[derive(Debug)]
#[repr(C, align(32))]
pub(super) struct Stack {
    pub(super) id: StackId,
    /// For each kind of sighting, how many the guards that were taken here have had.
    pub(super) sightings: [AtomicU8; 2],
    links: Links<Stack>,
    pub(super) location: Location,
    pub(super) addresses: Box<[usize]>,
    /// The location, where it plainly is the application's.
    pub(super) own_site: Option<Site>,
    pub(super) symbols: OnceLock<Symbols>,
    /// What it stems from, if it is a joined one.
    pub(super) link: Option<Link<&'static Stack>>,
    /// The function that a web framework gave its guards to, if it is an extractor's.
    pub(super) handler: OnceLock<&'static Frame>,
}

impl Stack {
    fn new(id: usize, location: Location, addresses: &[usize]) -> Self {
        Self {
            id: StackId(id as u32),
            location,
            addresses: addresses.into(),
            own_site: paths::is_in_workspace(location).then(|| paths::site(location)),
            symbols: OnceLock::new(),
            link: None,
            links: Links::default(),
            sightings: Default::default(),
            handler: OnceLock::new(),
        }
    }

    /// Its link, by the addresses of the stack that it stems from.
    pub(super) fn linked_addresses(&self) -> Option<Link<&'static [usize]>> {
        self.link?.try_map(|other| Some(&*other.addresses))
    }

    /// Itself once the table is full.
    #[inline]
    pub(super) fn joined(&'static self, link: Link<&'static Self>) -> &'static Self {
        let join = || {
            let mut table = STACKS.growing.write().unwrap_or_else(PoisonError::into_inner);
            let id = table.admit(&self.addresses).filter(|_| STACKS.full.get().is_none())?;
            Some(&*Box::leak(Box::new(Self {
                link: Some(link),
                ..Self::new(id, self.location, &self.addresses)
            })))
        };
        self.links.find_or_add(link, join).unwrap_or(self)
    }
}

#[derive(Default)]
struct Table {
    by_addresses: HashMap<&'static [usize], Vec<&'static Stack>>,
    stacks: usize,
    frames: usize,
}

/// A table that grows under a lock, and is read without one once it is full.
#[derive(Default)]
struct Stacks {
    growing: RwLock<Table>,
    full: OnceLock<Table>,
    dropped: AtomicU64,
}

static STACKS: LazyLock<Stacks> = LazyLock::new(Stacks::default);
static IS_HALF_FULL: AtomicBool = AtomicBool::new(false);
static ANCHOR: OnceLock<&'static Stack> = OnceLock::new();

/// `None` when the stack is new and the table is full. Call it in a locked section.
pub(super) fn intern(location: Location, addresses: &[usize]) -> Option<&'static Stack> {
    STACKS.intern(location, addresses)
}

/// Whether what is left should be kept for checkouts.
pub(crate) fn is_half_full() -> bool {
    IS_HALF_FULL.load(Relaxed)
}

/// How many captures found the table full.
pub(crate) fn dropped() -> u64 {
    STACKS.dropped.load(Relaxed)
}

/// The first stack whose location is relative to the application's workspace.
pub(super) fn anchor() -> Option<&'static Stack> {
    ANCHOR.get().copied()
}

impl Stacks {
    fn intern(&self, location: Location, addresses: &[usize]) -> Option<&'static Stack> {
        let stack = match self.full.get() {
            Some(table) => table.find(location, addresses),
            None => self.find_or_add(location, addresses),
        };
        if stack.is_none() {
            self.dropped.fetch_add(1, Relaxed);
        }
        stack
    }

    fn find_or_add(&self, location: Location, addresses: &[usize]) -> Option<&'static Stack> {
        let table = self.growing.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(stack) = table.find(location, addresses) {
            return Some(stack);
        }
        drop(table);
        let mut table = self.growing.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(full) = self.full.get() {
            return full.find(location, addresses);
        }
        let stack = table.insert(location, addresses);
        if stack.is_none() {
            self.full.get_or_init(|| mem::take(&mut table));
        }
        stack
    }
}

impl Table {
    fn find(&self, location: Location, addresses: &[usize]) -> Option<&'static Stack> {
        let stacks = self.by_addresses.get(addresses)?;
        stacks.iter().copied().find(|stack| ptr::eq(stack.location, location))
    }

    /// Gives a new stack its number, if there is room for it.
    fn admit(&mut self, addresses: &[usize]) -> Option<usize> {
        if self.stacks == MAX_STACKS || self.frames + addresses.len() > MAX_FRAMES {
            return None;
        }
        self.stacks += 1;
        self.frames += addresses.len();
        if !cfg!(test) && (self.stacks > MAX_STACKS / 2 || self.frames > MAX_FRAMES / 2) {
            IS_HALF_FULL.store(true, Relaxed);
        }
        Some(self.stacks)
    }

    fn insert(&mut self, location: Location, addresses: &[usize]) -> Option<&'static Stack> {
        if let Some(stack) = self.find(location, addresses) {
            return Some(stack);
        }
        let stack: &'static Stack =
            Box::leak(Box::new(Stack::new(self.admit(addresses)?, location, addresses)));
        self.by_addresses.entry(&stack.addresses).or_default().push(stack);
        if stack.own_site.is_some() {
            let _ = ANCHOR.set(stack);
        }
        Some(stack)
    }
}

#[cfg(test)]
impl Stack {
    pub(super) fn made_up(location: Location, symbols: Symbols) -> &'static Self {
        static NEXT: AtomicU64 = AtomicU64::new(MAX_STACKS as u64 + 1);
        let id = NEXT.fetch_add(1, Relaxed) as usize;
        Box::leak(Box::new(Self {
            own_site: None,
            symbols: symbols.into(),
            ..Self::new(id, location, &[])
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_keeps_what_it_has_and_counts_the_rest() {
        let (table, here) = (Stacks::default(), std::panic::Location::caller());
        let ids: Vec<_> = (0..MAX_STACKS).map(|n| table.intern(here, &[n]).unwrap().id).collect();
        let dropped = || table.dropped.load(Relaxed);
        let before = dropped();
        assert!(table.intern(here, &[MAX_STACKS]).is_none());
        assert_eq!(dropped(), before + 1);

        // From now on it takes no lock, or this would hang.
        let _locked = table.growing.write().unwrap();
        assert!(table.intern(here, &[MAX_STACKS + 1]).is_none());
        assert_eq!(table.intern(here, &[7]).unwrap().id, ids[7]);
    }
}
