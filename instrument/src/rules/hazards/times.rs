//! The time that a pool's holders have spent at each await.

use std::collections::HashMap;

use super::super::parked::Awaited;
use crate::{
    model::{AwaitStats, Site},
    stack::Origin,
};

const MAX_AWAITS: usize = 4_096;

pub(crate) struct AwaitTime {
    pub(super) taken: Origin,
    pub(super) site: Site,
    pub(super) on: Awaited,
    pub(super) waited_ns: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct AwaitTimes(HashMap<(Origin, Site, Awaited), u64>);

impl AwaitTimes {
    pub(crate) fn add(&mut self, times: Vec<AwaitTime>) {
        for AwaitTime { taken, site, on, waited_ns } in times {
            let key = (taken, site, on);
            if waited_ns > 0 && (self.0.len() < MAX_AWAITS || self.0.contains_key(&key)) {
                let sum = self.0.entry(key).or_default();
                *sum = sum.saturating_add(waited_ns);
            }
        }
    }

    /// Each with the checkout whose holders waited there.
    pub(crate) fn into_stats(self) -> impl Iterator<Item = (Origin, AwaitStats)> {
        self.0.into_iter().map(|((taken, site, on), waited_ns)| {
            (taken, AwaitStats { site, on: on.in_words().to_owned(), waited_ns })
        })
    }
}
