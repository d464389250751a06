//! A pool's figures for each line, which its ledger keeps for each stack.

use std::{cmp::Reverse, collections::HashMap};

use crate::{
    clock::nanos,
    ledger::{stats::Stats, view::PoolView},
    model::{EntryStats, Site, SiteStats, StackId},
    rules::AwaitTimes,
    stack::{Lookup, Origin},
};

const LOOKUP: Lookup = Lookup::Allowed;

/// The busiest first. `name` gives a stack its id in the snapshot.
pub(super) fn of(
    view: &PoolView,
    stats: &Stats,
    awaits: AwaitTimes,
    mut name: impl FnMut(Origin) -> StackId,
) -> Vec<SiteStats> {
    let mut by_origin: Vec<_> = by_origin(view, stats).into_iter().collect();
    by_origin.sort_by_key(|(origin, stats)| (Reverse(stats.slot_ns), origin.map(Origin::id)));
    let sees_statements = by_origin.iter().any(|(_, part)| part.database_ns > Some(0));

    let mut by_site: HashMap<Site, SiteStats> = HashMap::new();
    for (origin, part) in by_origin {
        let site = origin.map_or_else(|| Site::new("other", 0), |origin| origin.site(LOOKUP));
        let sum = by_site.entry(site.clone()).or_insert_with(|| SiteStats {
            site,
            stack: origin.map(&mut name).unwrap_or_default(),
            ..SiteStats::default()
        });
        let checkouts = part.hold.count() + part.holders as u64;
        let add_database = |sum: &mut Option<u64>| {
            *sum = sees_statements
                .then(|| sum.unwrap_or(0).saturating_add(part.database_ns.unwrap_or(0)));
        };
        sum.checkouts += checkouts;
        sum.holders += part.holders;
        sum.waiting += part.waiting;
        sum.slot_ns = sum.slot_ns.saturating_add(part.slot_ns);
        add_database(&mut sum.database_ns);
        sum.hold.merge(&part.hold);
        if let Some(entry) =
            origin.filter(|_| checkouts > 0).and_then(|origin| origin.entry(LOOKUP))
        {
            let place = sum.entries.iter().position(|it| it.entry == entry).unwrap_or_else(|| {
                sum.entries.push(EntryStats { entry, ..EntryStats::default() });
                sum.entries.len() - 1
            });
            let sum = &mut sum.entries[place];
            sum.checkouts += checkouts;
            sum.slot_ns = sum.slot_ns.saturating_add(part.slot_ns);
            add_database(&mut sum.database_ns);
        }
    }
    for (origin, part) in awaits.into_stats() {
        let Some(SiteStats { awaits, .. }) = by_site.get_mut(&origin.site(LOOKUP)) else {
            continue;
        };
        match awaits.iter_mut().find(|it| (&it.site, &it.on) == (&part.site, &part.on)) {
            Some(sum) => sum.waited_ns = sum.waited_ns.saturating_add(part.waited_ns),
            None => awaits.push(part),
        }
    }
    let mut sites: Vec<_> = by_site.into_values().collect();
    for site in &mut sites {
        site.entries.sort_by_key(|entry| Reverse(entry.slot_ns));
        site.awaits.sort_by_key(|wait| Reverse(wait.waited_ns));
    }
    sites.sort_by(|a, b| b.slot_ns.cmp(&a.slot_ns).then_with(|| a.site.cmp(&b.site)));
    sites
}

fn by_origin(view: &PoolView, stats: &Stats) -> HashMap<Option<Origin>, SiteStats> {
    let mut by_origin: HashMap<_, SiteStats> = HashMap::new();
    for finished in &stats.origins {
        let site = by_origin.entry(finished.origin).or_default();
        (site.hold, site.slot_ns) = (finished.hold.histogram(), finished.totals.all.slot_ns);
        site.database_ns = Some(finished.totals.all.database_ns);
    }
    for hold in &view.holds {
        let site = by_origin.entry(stats.counted_as(hold.origin())).or_default();
        let database_ns =
            view.doings.get(&hold.id).map_or(0, |it| it.database_ns).min(nanos(hold.age));
        site.holders += 1;
        site.slot_ns = site.slot_ns.saturating_add(nanos(hold.age));
        site.database_ns = Some(site.database_ns.unwrap_or(0).saturating_add(database_ns));
    }
    for wait in &view.waits {
        by_origin.entry(stats.counted_as(wait.origin)).or_default().waiting += 1;
    }
    by_origin
}
