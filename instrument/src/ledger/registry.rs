//! The process's pools, and their unique names.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use parking_lot::Mutex;

use super::record::{Record, clean_name};
use crate::report;

/// Dropped pools whose last events wait for the next tick.
const MAX_DEPARTED: usize = 1_024;

struct Registry {
    pools: BTreeMap<u64, Listed>,
    /// Each name in use, with its number: 1 for the plain name.
    names: BTreeSet<(Arc<str>, u64)>,
    departed: Vec<Arc<Record>>,
}

struct Listed {
    record: Arc<Record>,
    name: (Arc<str>, u64),
}

static REGISTRY: Mutex<Registry> =
    Mutex::new(Registry { pools: BTreeMap::new(), names: BTreeSet::new(), departed: Vec::new() });

impl Registry {
    fn claim(&mut self, record: &Record, wanted: Arc<str>) -> (Arc<str>, u64) {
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
        *record.name.lock() = match &name {
            (stem, 1) => stem.clone(),
            (stem, number) => format!("{stem}#{number}").into(),
        };
        self.names.insert(name.clone());
        name
    }
}

pub(super) fn add(record: &Arc<Record>) {
    let mut registry = REGISTRY.lock();
    let name = registry.claim(record, record.name());
    registry.pools.insert(record.identity.id, Listed { record: record.clone(), name });
}

pub(super) fn rename(record: &Record, name: &str) {
    let Some(wanted) = clean_name(name) else { return };
    let mut registry = REGISTRY.lock();
    let Some(mut listed) = registry.pools.remove(&record.identity.id) else {
        *record.name.lock() = wanted.into();
        return;
    };
    registry.names.remove(&listed.name);
    listed.name = registry.claim(record, wanted.into());
    registry.pools.insert(record.identity.id, listed);
}

pub(super) fn remove(record: &Arc<Record>) {
    let _hooks = std::mem::take(&mut *record.hooks.lock());
    let has_news = record.has_news();
    crate::retired::add(record);
    let mut registry = REGISTRY.lock();
    if let Some(listed) = registry.pools.remove(&record.identity.id) {
        registry.names.remove(&listed.name);
    }
    match (has_news, registry.departed.len()) {
        (false, _) => {}
        (true, ..MAX_DEPARTED) => registry.departed.push(record.clone()),
        (true, _) => report::count_dropped(1),
    }
}

/// The live pools, oldest first.
pub(crate) fn pools() -> Vec<Arc<Record>> {
    REGISTRY.lock().pools.values().map(|listed| listed.record.clone()).collect()
}

/// The live pools, and those dropped since the last call that still have something to say.
pub(crate) fn pools_and_departed() -> (Vec<Arc<Record>>, Vec<Arc<Record>>) {
    let mut registry = REGISTRY.lock();
    let pools = registry.pools.values().map(|listed| listed.record.clone()).collect();
    (pools, std::mem::take(&mut registry.departed))
}
