//! The last totals of dropped pools, so that exported counters miss nothing.

use super::{
    registry,
    snapshot::{self, Detail},
};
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
    take_with(Detail::Totals)
}

pub(crate) fn take_in_full() -> Retired {
    take_with(Detail::Full)
}

fn take_with(detail: Detail) -> Retired {
    let (pools, lost) = registry::take_retired();
    Retired { pools: pools.iter().map(|pool| snapshot::of_dropped(pool, detail)).collect(), lost }
}
