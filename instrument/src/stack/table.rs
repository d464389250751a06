//! Every distinct stack, kept once for the life of the process.

use std::{
    collections::HashMap,
    ptr,
    sync::{
        LazyLock, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use parking_lot::RwLock;

use super::{Location, Symbols, paths};
use crate::model::{Site, StackId};

const MAX_STACKS: usize = 32_768;
/// Over all stacks: 16 MB of addresses.
const MAX_FRAMES: usize = 2 << 20;

#[derive(Debug)]
pub(super) struct Stack {
    pub(super) id: StackId,
    pub(super) location: Location,
    pub(super) addresses: Box<[usize]>,
    /// The location, where it plainly is the application's.
    pub(super) own_site: Option<Site>,
    pub(super) symbols: OnceLock<Symbols>,
}

#[derive(Default)]
struct Table {
    by_addresses: HashMap<&'static [usize], Vec<&'static Stack>>,
    stacks: usize,
    frames: usize,
}

static TABLE: LazyLock<RwLock<Table>> = LazyLock::new(RwLock::default);
static DROPPED: AtomicU64 = AtomicU64::new(0);
static ANCHOR: OnceLock<&'static Stack> = OnceLock::new();

/// `None` when the stack is new and the table is full.
pub(super) fn intern(location: Location, addresses: &[usize]) -> Option<&'static Stack> {
    let known = TABLE.read().find(location, addresses);
    known.or_else(|| TABLE.write().insert(location, addresses))
}

/// How many captures found the table full.
pub(crate) fn dropped() -> u64 {
    DROPPED.load(Relaxed)
}

/// The first stack whose location is relative to the application's workspace.
pub(super) fn anchor() -> Option<&'static Stack> {
    ANCHOR.get().copied()
}

impl Stack {
    pub(super) fn resolved(&self) -> &Symbols {
        self.symbols.get_or_init(|| Symbols::resolve(self))
    }
}

impl Table {
    fn find(&self, location: Location, addresses: &[usize]) -> Option<&'static Stack> {
        let stacks = self.by_addresses.get(addresses)?;
        stacks.iter().copied().find(|stack| ptr::eq(stack.location, location))
    }

    fn insert(&mut self, location: Location, addresses: &[usize]) -> Option<&'static Stack> {
        if let Some(stack) = self.find(location, addresses) {
            return Some(stack);
        }
        if self.stacks == MAX_STACKS || self.frames + addresses.len() > MAX_FRAMES {
            DROPPED.fetch_add(1, Relaxed);
            return None;
        }
        self.stacks += 1;
        self.frames += addresses.len();
        let stack: &'static Stack = Box::leak(Box::new(Stack {
            id: StackId(self.stacks as u32),
            location,
            addresses: addresses.into(),
            own_site: paths::is_in_workspace(location).then(|| paths::site(location)),
            symbols: OnceLock::new(),
        }));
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
        let id = StackId(NEXT.fetch_add(1, Relaxed) as u32);
        let (addresses, symbols) = (Box::default(), symbols.into());
        Box::leak(Box::new(Self { id, location, addresses, own_site: None, symbols }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_keeps_what_it_has_and_counts_the_rest() {
        let (mut table, here) = (Table::default(), std::panic::Location::caller());
        let ids: Vec<_> = (0..MAX_STACKS).map(|n| table.insert(here, &[n]).unwrap().id).collect();
        let before = dropped();
        assert!(table.insert(here, &[MAX_STACKS]).is_none());
        assert_eq!(dropped(), before + 1);
        assert_eq!(table.insert(here, &[7]).unwrap().id, ids[7]);
    }
}
