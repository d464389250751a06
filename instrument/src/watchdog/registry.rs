//! The process's pools, and their unique names.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use super::{recent, watched::Watched};
use crate::{host::heartbeat, process::Mutex};

/// Dropped pools whose last events wait for the next tick.
const MAX_DEPARTED: usize = 1_024;
/// Dropped pools whose totals wait for an exporter.
const MAX_RETIRED: usize = 256;

struct Registry {
    pools: BTreeMap<u64, Listed>,
    /// Each name in use, with its number: 1 for the plain name.
    names: BTreeSet<(Arc<str>, u64)>,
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
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
    pools: BTreeMap::new(),
    names: BTreeSet::new(),
    departed: Vec::new(),
    retired: None,
});

impl Registry {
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
    registry.pools.insert(pool.identity.id, Listed { pool: pool.clone(), name });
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
    let mut registry = REGISTRY.lock();
    let Some(listed) = registry.pools.remove(&id) else { return };
    registry.names.remove(&listed.name);
    drop(registry);
}

pub(crate) fn remove(pool: &Arc<Watched>) {
    let _hooks = std::mem::take(&mut *pool.hooks.lock());
    let has_news = pool.has_news();
    let mut registry = REGISTRY.lock();
    let Some(listed) = registry.pools.remove(&pool.identity.id) else { return };
    registry.names.remove(&listed.name);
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
