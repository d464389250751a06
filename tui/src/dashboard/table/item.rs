//! The things that a row can stand for.

use poolscope_instrument::model::{
    EntryStats, Finding, Frame, Holder, PastHold, PoolSnapshot, Site, SiteStats, Snapshot, Transit,
    Waiter,
};

/// A place in one snapshot: the index of a pool, and one within it.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Row {
    Pool(usize),
    Holder(usize, usize),
    /// The oldest of the holders at one site.
    Holders(usize, usize, Crowd),
    Transit(usize, usize),
    Waiter(usize, usize),
    /// A site with waiters, and the oldest of them if it is listed.
    Waiters(usize, usize, Option<usize>),
    Site(usize, usize),
    /// An entry of a site, which stands for all the entries of that name.
    Endpoint(usize, usize, usize),
    Slot(usize, u32, Occupant),
    Finding(usize),
}

/// How many holders a site has.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Crowd {
    pub(crate) count: u64,
    pub(crate) overdue: u64,
}

/// Who has a slot, or had it last.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Occupant {
    Holder(usize),
    Transit(usize),
    Past(usize),
    Nobody,
}

/// What a [`Row`] points at.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Item<'a> {
    Pool(&'a PoolSnapshot),
    Holder(&'a PoolSnapshot, &'a Holder, Option<Crowd>),
    Transit(&'a PoolSnapshot, &'a Transit),
    Waiter(&'a PoolSnapshot, &'a Waiter),
    Waiters(&'a PoolSnapshot, &'a SiteStats, Option<&'a Waiter>),
    Site(&'a PoolSnapshot, &'a SiteStats),
    Endpoint(&'a PoolSnapshot, &'a SiteStats, &'a EntryStats),
    Past(&'a PoolSnapshot, &'a PastHold),
    Unused(&'a PoolSnapshot, u32),
    Finding(&'a Finding),
}

/// Names a row's subject from one snapshot to the next. The first number is the pool's id.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Key {
    Pool(u64),
    Caller(u64, u64),
    Site(u64, Site),
    Endpoint(u64, String),
    Slot(u64, u32),
    Finding(u64),
}

impl Row {
    /// `snapshot` is the one that the row was made from.
    pub(crate) fn item(self, snapshot: &Snapshot) -> Item<'_> {
        let pool = |index: usize| &snapshot.pools[index];
        match self {
            Self::Pool(p) => Item::Pool(pool(p)),
            Self::Holder(p, i) | Self::Slot(p, _, Occupant::Holder(i)) => {
                Item::Holder(pool(p), &pool(p).holders[i], None)
            }
            Self::Holders(p, i, crowd) => Item::Holder(pool(p), &pool(p).holders[i], Some(crowd)),
            Self::Transit(p, i) | Self::Slot(p, _, Occupant::Transit(i)) => {
                Item::Transit(pool(p), &pool(p).transit[i])
            }
            Self::Waiter(p, i) => Item::Waiter(pool(p), &pool(p).waiters[i]),
            Self::Waiters(p, i, oldest) => {
                Item::Waiters(pool(p), &pool(p).sites[i], oldest.map(|w| &pool(p).waiters[w]))
            }
            Self::Site(p, i) => Item::Site(pool(p), &pool(p).sites[i]),
            Self::Endpoint(p, s, e) => {
                Item::Endpoint(pool(p), &pool(p).sites[s], &pool(p).sites[s].entries[e])
            }
            Self::Slot(p, _, Occupant::Past(i)) => Item::Past(pool(p), &pool(p).timeline[i]),
            Self::Slot(p, slot, Occupant::Nobody) => Item::Unused(pool(p), slot),
            Self::Finding(i) => Item::Finding(&snapshot.findings[i]),
        }
    }

    pub(crate) fn key(self, snapshot: &Snapshot) -> Key {
        let pool = |index: usize| &snapshot.pools[index];
        match self {
            Self::Pool(p) => Key::Pool(pool(p).id),
            Self::Holder(p, i) => Key::Caller(pool(p).id, pool(p).holders[i].id),
            Self::Waiter(p, i) => Key::Caller(pool(p).id, pool(p).waiters[i].id),
            Self::Holders(p, i, _) => Key::Site(pool(p).id, pool(p).holders[i].site.clone()),
            Self::Waiters(p, i, _) | Self::Site(p, i) => {
                Key::Site(pool(p).id, pool(p).sites[i].site.clone())
            }
            Self::Endpoint(p, s, e) => {
                Key::Endpoint(pool(p).id, pool(p).sites[s].entries[e].entry.clone())
            }
            Self::Transit(p, i) => Key::Slot(pool(p).id, pool(p).transit[i].slot),
            Self::Slot(p, slot, _) => Key::Slot(pool(p).id, slot),
            Self::Finding(i) => Key::Finding(snapshot.findings[i].id),
        }
    }
}

impl<'a> Item<'a> {
    pub(crate) fn pool_name(self) -> &'a str {
        match self {
            Self::Pool(pool)
            | Self::Holder(pool, ..)
            | Self::Transit(pool, _)
            | Self::Waiter(pool, _)
            | Self::Waiters(pool, ..)
            | Self::Site(pool, _)
            | Self::Endpoint(pool, ..)
            | Self::Past(pool, _)
            | Self::Unused(pool, _) => &pool.name,
            Self::Finding(finding) => &finding.pool,
        }
    }

    /// The line that it leads to.
    pub(crate) fn site(self) -> Option<&'a Site> {
        match self {
            Self::Pool(pool) => Some(pool.verdict.site.as_ref().unwrap_or(&pool.built_at)),
            Self::Holder(_, holder, _) => Some(&holder.site),
            Self::Waiter(_, waiter) => Some(&waiter.site),
            Self::Waiters(_, stats, _) | Self::Site(_, stats) | Self::Endpoint(_, stats, _) => {
                Some(&stats.site)
            }
            Self::Past(_, hold) => Some(&hold.site),
            Self::Finding(finding) => Some(&finding.site),
            Self::Transit(..) | Self::Unused(..) => None,
        }
    }

    /// The calls that led to its site.
    pub(crate) fn stack(self, snapshot: &'a Snapshot) -> &'a [Frame] {
        let id = match self {
            Self::Holder(_, holder, _) => holder.stack,
            Self::Waiter(_, waiter) | Self::Waiters(_, _, Some(waiter)) => waiter.stack,
            Self::Waiters(_, stats, None) | Self::Site(_, stats) => stats.stack,
            Self::Past(_, hold) => hold.stack,
            Self::Finding(finding) => return &finding.stack,
            // A site's stack may be that of another endpoint.
            Self::Endpoint(_, stats, _) if stats.entries.len() == 1 => stats.stack,
            Self::Pool(_) | Self::Transit(..) | Self::Unused(..) | Self::Endpoint(..) => {
                return &[];
            }
        };
        snapshot.stacks.get(&id).map_or(&[], |stack| stack)
    }
}

/// The sites at which the endpoint of that name takes connections, each with its figures there.
pub(crate) fn lines_of<'a>(
    pool: &'a PoolSnapshot,
    name: &str,
) -> impl Iterator<Item = (&'a SiteStats, &'a EntryStats)> {
    pool.sites
        .iter()
        .filter_map(move |site| Some((site, site.entries.iter().find(|it| it.entry == name)?)))
}
