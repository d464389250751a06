//! Which pools and sites get a label of their own.
//!
//! A label is never taken back, as recorders and meters cannot forget a series. The limits keep
//! each metric under the 2,000 series at which OpenTelemetry's SDK starts to fold them.

use std::{sync::Arc, time::Duration};

use poolscope_instrument::model::SiteStats;

/// The label of everything past a limit.
pub(super) const OTHER: &str = "other";

pub(super) const MAX_POOLS: usize = 100;

/// A limit on the sites that have a label.
#[derive(Debug, Clone, Copy)]
pub(super) struct SiteLimit {
    pub(super) per_pool: usize,
    per_process: usize,
}

impl SiteLimit {
    pub(super) const ORDINARY: Self = Self { per_pool: 100, per_process: 1_000 };
    /// Leaves room for a line that starts to leak after the ordinary labels have gone.
    pub(super) const SUSPECT: Self = Self { per_pool: 150, per_process: 1_500 };

    pub(super) fn of(site: &SiteStats) -> Self {
        let unfinished = Duration::from_nanos(site.slot_ns).saturating_sub(site.hold.sum());
        if unfinished >= Duration::from_secs(1) { Self::SUSPECT } else { Self::ORDINARY }
    }

    pub(super) fn has_room(self, in_pool: usize, in_process: usize) -> bool {
        in_pool < self.per_pool && in_process < self.per_process
    }
}

/// `file:line`, unless the ledger has already counted it among the rest.
pub(super) fn of_site(site: &SiteStats) -> Arc<str> {
    if &*site.site.file == OTHER { OTHER.into() } else { site.site.to_string().into() }
}
