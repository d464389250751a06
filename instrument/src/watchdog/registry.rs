//! The process's pools, and their unique names.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use super::{recent, watched::Watched};
use crate::{host::heartbeat, process::Mutex, stack::Location};

/// Dropped pools whose last events wait for the next tick.
const MAX_DEPARTED: usize = 1_024;
/// Dropped pools whose totals wait for an exporter.
const MAX_RETIRED: usize = 256;

/// Dropped pools from one line that stay listed for a guard that is still out, perhaps for good.
const MAX_ORPHANS_OF_A_LINE: usize = 32;

struct Registry {
    pools: BTreeMap<u64, Listed>,
    /// Each name in use, with its number: 1 for the plain name.
    names: BTreeSet<(Arc<str>, u64)>,
    /// How many of the listed pools have been dropped, by the line that built them.
    orphans: BTreeMap<Location, usize>,
    departed: Vec<Arc<Watched>>,
    /// `None` until there is an exporter to read it.
    retired: Option<Retirees>,
}

#[derive(Default)]
struct Retirees {
    pools: VecDeque<Arc<Watched>>,
    lost: u64,
}

struct Listed {
    pool: Arc<Watched>,
    name: (Arc<str>, u64),
    is_orphan: bool,
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
    pools: BTreeMap::new(),
    names: BTreeSet::new(),
    orphans: BTreeMap::new(),
    departed: Vec::new(),
    retired: None,
});

impl Registry {
    fn take(&mut self, id: u64) -> Option<Arc<Watched>> {
        let Listed { pool, name, is_orphan } = self.pools.remove(&id)?;
        self.names.remove(&name);
        if is_orphan {
            *self.orphans.entry(pool.identity.built_at.location).or_default() -= 1;
        }
        Some(pool)
    }

    fn claim(&mut self, pool: &Watched, wanted: Arc<str>) -> (Arc<str>, u64) {
        let mut name = (wanted.clone(), 1);
        // A name that looks numbered must not meet one that is.
        if let Some((stem, number)) = wanted.rsplit_once('#')
            && let Ok(number @ 2..1_000_000) = number.parse()
        {
            name = (stem.into(), number);
        }
        if self.names.contains(&name) {
            let last = self.names.range(name.clone()..=(name.0.clone(), u64::MAX)).next_back();
            name.1 = last.map_or(1, |(_, number)| number + 1);
        }
        *pool.name.lock() = match &name {
            (stem, 1) => stem.clone(),
            (stem, number) => format!("{stem}#{number}").into(),
        };
        self.names.insert(name.clone());
        name
    }
}

pub(crate) fn add(pool: &Arc<Watched>) {
    let mut registry = REGISTRY.lock();
    let name = registry.claim(pool, pool.name());
    registry.pools.insert(pool.identity.id, Listed { pool: pool.clone(), name, is_orphan: false });
}

pub(crate) fn rename(pool: &Watched, wanted: String) {
    let mut registry = REGISTRY.lock();
    let Some(mut listed) = registry.pools.remove(&pool.identity.id) else {
        *pool.name.lock() = wanted.into();
        return;
    };
    registry.names.remove(&listed.name);
    listed.name = registry.claim(pool, wanted.into());
    registry.pools.insert(pool.identity.id, listed);
}

/// Nothing more is heard of this pool.
pub(crate) fn unlist(id: u64) {
    let _pool = REGISTRY.lock().take(id);
}

/// The pool has been dropped, and a guard of it is still out.
pub(crate) fn note_orphan(id: u64) {
    let mut registry = REGISTRY.lock();
    let Registry { pools, orphans, .. } = &mut *registry;
    let Some(listed) = pools.get_mut(&id) else { return };
    let count = orphans.entry(listed.pool.identity.built_at.location).or_default();
    if *count < MAX_ORPHANS_OF_A_LINE {
        (*count, listed.is_orphan) = (*count + 1, true);
    } else {
        drop(registry);
        remove(id);
    }
}

/// Its last events and totals are still reported.
pub(crate) fn remove(id: u64) {
    let listed = REGISTRY.lock().pools.get(&id).map(|listed| listed.pool.clone());
    let Some(pool) = listed else { return };
    let _hooks = std::mem::take(&mut *pool.hooks.lock());
    let has_news = pool.has_news();
    let mut registry = REGISTRY.lock();
    if registry.take(id).is_none() {
        return;
    }
    match (has_news, registry.departed.len()) {
        (false, _) => {}
        (true, ..MAX_DEPARTED) => registry.departed.push(pool.clone()),
        (true, _) => recent::count_dropped(1),
    }
    let mut oldest = None;
    if let Some(retired) = &mut registry.retired {
        if retired.pools.len() == MAX_RETIRED {
            oldest = retired.pools.pop_front();
            retired.lost += 1;
        }
        retired.pools.push_back(pool.clone());
    }
    let heartbeats = if registry.pools.is_empty() { heartbeat::dismiss_all() } else { Vec::new() };
    drop(registry);
    drop(oldest);
    heartbeats.into_iter().for_each(std::task::Waker::wake);
}

pub(crate) fn is_empty() -> bool {
    REGISTRY.lock().pools.is_empty()
}

/// The live pools, oldest first.
pub(crate) fn pools() -> Vec<Arc<Watched>> {
    REGISTRY.lock().pools.values().map(|listed| listed.pool.clone()).collect()
}

/// The live pools, and those dropped since the last call that still have something to say.
pub(crate) fn pools_and_departed() -> (Vec<Arc<Watched>>, Vec<Arc<Watched>>) {
    let mut registry = REGISTRY.lock();
    let pools = registry.pools.values().map(|listed| listed.pool.clone()).collect();
    (pools, std::mem::take(&mut registry.departed))
}

/// Every pool that anything can still reach, once each.
pub(crate) fn all() -> impl Iterator<Item = Arc<Watched>> {
    let registry = REGISTRY.lock();
    let live = registry.pools.values().map(|listed| &listed.pool);
    let retired = registry.retired.iter().flat_map(|retired| &retired.pools);
    let all = live.chain(&registry.departed).chain(retired);
    all.map(|pool| (pool.identity.id, pool.clone())).collect::<BTreeMap<_, _>>().into_values()
}

pub(super) fn keep_retired() {
    REGISTRY.lock().retired.get_or_insert_default();
}

/// The pools dropped since the last call, and how many have been left out so far.
pub(super) fn take_retired() -> (Vec<Arc<Watched>>, u64) {
    let mut pools = Vec::new();
    let lost = REGISTRY.lock().retired.as_mut().map_or(0, |retired| {
        retired.pools.retain(|pool| {
            // While the watchdog has it, it may yet count a finding.
            let is_shared = Arc::strong_count(pool) > 1;
            pools.push(pool.clone());
            is_shared
        });
        retired.lost
    });
    (pools, lost)
}
