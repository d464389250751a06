//! The last totals of dropped pools, so that exported counters miss nothing.

use std::{collections::VecDeque, sync::Arc};

use parking_lot::Mutex;

use crate::{ledger::record::Record, model::PoolSnapshot, snapshot};

const MAX_KEPT: usize = 256;

#[derive(Default)]
struct Kept {
    records: VecDeque<Arc<Record>>,
    lost: u64,
}

/// `None` until there is an exporter to read it.
static KEPT: Mutex<Option<Kept>> = Mutex::new(None);

/// What [`take`] gives.
#[derive(Debug, Default)]
pub struct Retired {
    /// Their totals. A pool comes again for as long as its totals can still change.
    pub pools: Vec<PoolSnapshot>,
    /// How many pools have been left out so far, to keep memory bounded.
    pub lost: u64,
}

/// Keeps dropped pools for [`take`] from now on.
pub fn keep() {
    KEPT.lock().get_or_insert_default();
}

/// The pools dropped since the last call. Call it after a snapshot, and no pool is in neither.
pub fn take() -> Retired {
    let mut records = Vec::new();
    let lost = KEPT.lock().as_mut().map_or(0, |kept| {
        kept.records.retain(|record| {
            // While the watchdog has it, it may yet count a finding.
            let is_shared = Arc::strong_count(record) > 1;
            records.push(record.clone());
            is_shared
        });
        kept.lost
    });
    Retired { pools: records.iter().map(|record| snapshot::totals_of(record)).collect(), lost }
}

/// Called before the pool leaves the registry.
pub(crate) fn add(record: &Arc<Record>) {
    if let Some(kept) = &mut *KEPT.lock() {
        if kept.records.len() == MAX_KEPT {
            kept.records.pop_front();
            kept.lost += 1;
        }
        kept.records.push_back(record.clone());
    }
}
