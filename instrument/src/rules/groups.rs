//! A pool's holders, by line.

use std::{cmp::Reverse, collections::HashMap};

use crate::{
    clock::millis,
    ledger::view::HoldView,
    model::{HolderGroup, Site},
    stack::Lookup,
};

/// Takes holds oldest first. Gives the site with the most first, then the one with the oldest.
pub(super) fn by_site<'a>(
    holds: impl IntoIterator<Item = &'a HoldView>,
    lookup: Lookup,
) -> Vec<(Site, Vec<&'a HoldView>)> {
    let mut groups: HashMap<Site, Vec<&HoldView>> = HashMap::new();
    for hold in holds {
        groups.entry(hold.origin().site(lookup)).or_default().push(hold);
    }
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_by_key(|(_, holds)| (Reverse((holds.len(), holds[0].age)), holds[0].id));
    groups
}

pub(crate) fn holder_groups(holds: &[HoldView], lookup: Lookup) -> Vec<HolderGroup> {
    let group = |(site, holds): (Site, Vec<&HoldView>)| HolderGroup {
        site,
        count: holds.len(),
        oldest_ms: millis(holds[0].age),
    };
    by_site(holds, lookup).into_iter().map(group).collect()
}
