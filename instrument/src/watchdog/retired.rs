//! The last totals of dropped pools, so that exported counters miss nothing.

use super::{registry, snapshot};
use crate::model::PoolSnapshot;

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
    registry::keep_retired();
}

/// The pools dropped since the last call. Call it after a snapshot, and no pool is in neither.
pub fn take() -> Retired {
    let (pools, lost) = registry::take_retired();
    Retired { pools: pools.iter().map(|pool| snapshot::totals_of(pool)).collect(), lost }
}
