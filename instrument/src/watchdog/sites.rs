//! A pool's figures for each line and entry, which its ledger keeps for each stack.

use std::{cmp::Reverse, collections::HashMap};

use crate::{
    clock::nanos,
    ledger::{stats::Stats, view::PoolView},
    model::{AwaitStats, EntryStats, Site, SiteStats, StackId, StatementStats},
    rules::AwaitTimes,
    stack::{Lookup, Origin},
};

const LOOKUP: Lookup = Lookup::Allowed;
/// For one entry at one line.
const MAX_STATEMENTS: usize = 16;

/// One stack's figures.
#[derive(Default)]
struct Part {
    figures: EntryStats,
    holders: usize,
    waiting: usize,
}

/// The busiest first. `name` gives a stack its id in the snapshot.
pub(super) fn of(
    view: &PoolView,
    stats: &Stats,
    (awaits, statements): (AwaitTimes, Vec<(StackId, StatementStats)>),
    mut name: impl FnMut(Origin) -> StackId,
) -> Vec<SiteStats> {
    let mut parts = by_origin(view, stats);
    for (origin, wait) in awaits.into_stats() {
        parts.entry(stats.counted_as(origin)).or_default().figures.awaits.push(wait);
    }
    let mut by_id: HashMap<_, _> =
        parts.iter_mut().filter_map(|(origin, part)| Some(((*origin)?.id(), part))).collect();
    for (id, statement) in statements {
        by_id.entry(id).and_modify(|part| part.figures.statements.push(statement));
    }
    let mut parts: Vec<_> = parts.into_iter().collect();
    parts.sort_by_key(|(origin, part)| (Reverse(part.figures.slot_ns), origin.map(Origin::id)));
    let sees_statements = parts.iter().any(|(_, part)| part.figures.database_ns > Some(0));

    let mut by_site: HashMap<Site, SiteStats> = HashMap::new();
    for (origin, Part { mut figures, holders, waiting }) in parts {
        let site = origin.map_or_else(|| Site::new("other", 0), |origin| origin.site(LOOKUP));
        let sum = by_site.entry(site.clone()).or_insert_with(|| SiteStats {
            site,
            stack: origin.map(&mut name).unwrap_or_default(),
            ..SiteStats::default()
        });
        figures.checkouts = figures.hold.count() + holders as u64;
        figures.database_ns = sees_statements.then_some(figures.database_ns.unwrap_or(0));
        sum.checkouts += figures.checkouts;
        sum.holders += holders;
        sum.waiting += waiting;
        sum.slot_ns = sum.slot_ns.saturating_add(figures.slot_ns);
        add_time(&mut sum.database_ns, figures.database_ns);
        sum.hold.merge(&figures.hold);
        add_awaits(&mut sum.awaits, &figures.awaits);
        if let Some(entry) =
            origin.filter(|_| figures.checkouts > 0).and_then(|it| it.entry(LOOKUP))
        {
            add_to_entry(&mut sum.entries, entry, figures);
        }
    }
    let mut sites: Vec<_> = by_site.into_values().collect();
    for site in &mut sites {
        site.entries.sort_by_key(|entry| Reverse(entry.slot_ns));
        for entry in &mut site.entries {
            entry.statements.sort_by_key(|statement| Reverse(statement.database_ns));
            entry.statements.truncate(MAX_STATEMENTS);
        }
    }
    sites.sort_by(|a, b| b.slot_ns.cmp(&a.slot_ns).then_with(|| a.site.cmp(&b.site)));
    sites
}

fn add_time(sum: &mut Option<u64>, more: Option<u64>) {
    *sum = more.map(|more| sum.unwrap_or(0).saturating_add(more));
}

fn add_awaits(sums: &mut Vec<AwaitStats>, more: &[AwaitStats]) {
    for wait in more {
        match sums.iter_mut().find(|it| (&it.site, &it.on) == (&wait.site, &wait.on)) {
            Some(sum) => sum.waited_ns = sum.waited_ns.saturating_add(wait.waited_ns),
            None => sums.push(wait.clone()),
        }
    }
    sums.sort_by_key(|wait| Reverse(wait.waited_ns));
}

fn add_to_entry(entries: &mut Vec<EntryStats>, entry: String, more: EntryStats) {
    let place = entries.iter().position(|it| it.entry == entry).unwrap_or_else(|| {
        entries.push(EntryStats { entry, ..EntryStats::default() });
        entries.len() - 1
    });
    let sum = &mut entries[place];
    sum.checkouts += more.checkouts;
    sum.slot_ns = sum.slot_ns.saturating_add(more.slot_ns);
    add_time(&mut sum.database_ns, more.database_ns);
    sum.hold.merge(&more.hold);
    sum.wait.merge(&more.wait);
    add_awaits(&mut sum.awaits, &more.awaits);
    for statement in more.statements {
        match sum.statements.iter_mut().find(|it| it.text == statement.text) {
            Some(sum) => {
                sum.runs += statement.runs;
                sum.database_ns = sum.database_ns.saturating_add(statement.database_ns);
            }
            None => sum.statements.push(statement),
        }
    }
}

fn by_origin(view: &PoolView, stats: &Stats) -> HashMap<Option<Origin>, Part> {
    let mut parts: HashMap<_, Part> = HashMap::new();
    for hold in &view.holds {
        let Part { figures, holders, .. } =
            parts.entry(stats.counted_as(hold.origin())).or_default();
        let database_ns = view.doings.get(&hold.id).map_or(0, |it| it.database_ns);
        *holders += 1;
        figures.slot_ns = figures.slot_ns.saturating_add(nanos(hold.age));
        add_time(&mut figures.database_ns, Some(database_ns.min(nanos(hold.age))));
        if let Some(running) = view.statement_of(hold).filter(|it| it.running && database_ns > 0) {
            let database_ns = running.since_ms.saturating_mul(1_000_000).min(database_ns);
            figures.statements.push(StatementStats {
                text: running.text.clone(),
                runs: 0,
                database_ns,
            });
        }
    }
    for finished in &stats.origins {
        let Part { figures, holders, .. } = parts.entry(finished.origin).or_default();
        figures.hold = finished.hold.histogram();
        figures.slot_ns = figures.slot_ns.saturating_add(finished.totals.all.slot_ns);
        add_time(&mut figures.database_ns, Some(finished.totals.all.database_ns));
        figures.wait = finished.wait.histogram_of(figures.hold.count() + *holders as u64);
    }
    for wait in &view.waits {
        parts.entry(stats.counted_as(wait.origin)).or_default().waiting += 1;
    }
    parts
}
