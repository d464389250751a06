//! The tables: their columns, and which rows they take from a snapshot.

use std::collections::{BTreeMap, HashMap};

use poolscope_instrument::model::{PoolSnapshot, Site, Snapshot};

use super::{
    Field, Row,
    item::{Crowd, Occupant},
};

/// Slots that nothing is known about get a lane only up to this number.
const MAX_EMPTY_LANES: usize = 1_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Table {
    Pools,
    /// One pool's holders, in the overview.
    Oldest,
    Holders,
    HoldersBySite,
    Waiters,
    WaitersBySite,
    Sites,
    Endpoints,
    Findings,
    /// One pool's findings, in the overview.
    Latest,
    Slots,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Column {
    pub(crate) title: &'static str,
    pub(crate) field: Field,
    /// On a narrow screen the highest ranks go first. Rank 0 always stays.
    pub(crate) rank: u8,
}

macro_rules! columns {
    ($($title:literal $field:ident $rank:literal),+) => {
        &[$(Column { title: $title, field: Field::$field, rank: $rank }),+]
    };
}

impl Table {
    pub(crate) fn columns(self) -> &'static [Column] {
        match self {
            Self::Pools => columns![
                "POOL" Pool 0, "SLOTS" Slots 1, "HELD" Held 0, "IDLE" Idle 3, "WAIT" Waiting 0,
                "OLDEST" Age 4, "CHECKOUTS" Checkouts 6, "TIMEOUTS" Timeouts 5, "STATE" State 2
            ],
            Self::Oldest | Self::Holders => columns![
                "HELD" Age 0, "POOL" Pool 1, "SITE" Site 0, "OWNER" Owner 2, "LAST USE" LastUse 4,
                "STATE" State 3, "SLOT" Slot 7, "SPAN" Span 6, "FUNCTION" Function 5
            ],
            Self::HoldersBySite => columns![
                "HOLDERS" Held 0, "OVERDUE" Overdue 3, "OLDEST" Age 1, "POOL" Pool 2,
                "SITE" Site 0, "FUNCTION" Function 4
            ],
            Self::Waiters => columns![
                "WAITED" Age 0, "POOL" Pool 1, "SITE" Site 0, "OWNER" Owner 2,
                "FUNCTION" Function 3
            ],
            Self::WaitersBySite => columns![
                "WAITERS" Waiting 0, "LONGEST" Age 1, "POOL" Pool 2, "SITE" Site 0,
                "FUNCTION" Function 3
            ],
            Self::Sites => columns![
                "SHARE" Share 0, "POOL" Pool 5, "SITE" Site 0, "CHECKOUTS" Checkouts 2,
                "P50" Median 4, "P99" Tail 1, "MAX" Longest 3, "HELD" Held 6, "WAIT" Waiting 7,
                "DATABASE" Database 3, "FUNCTION" Function 8
            ],
            Self::Endpoints => columns![
                "SHARE" Share 0, "POOL" Pool 3, "ENDPOINT" Endpoint 0, "DATABASE" Database 2, "ELSEWHERE" Elsewhere 1,
                "CHECKOUTS" Checkouts 4, "P50" Median 6, "P99" Tail 5, "BUSIEST SITE" Site 7
            ],
            Self::Findings | Self::Latest => columns![
                "STATE" State 1, "KIND" Kind 0, "WHEN" Age 2, "TIMES" Count 4, "POOL" Pool 3,
                "SITE" Site 0, "MESSAGE" Message 5
            ],
            Self::Slots => &[],
        }
    }

    /// The field that it is sorted by at first; `None` keeps the order of [`Self::rows`].
    pub(crate) fn first_sort(self) -> Option<Field> {
        match self {
            Self::Pools | Self::Findings | Self::Latest => Some(Field::State),
            _ => self.columns().first().map(|column| column.field),
        }
    }

    /// Its rows, for the pool of that name or for all.
    pub(super) fn rows(self, snapshot: &Snapshot, only: Option<&str>) -> Vec<Row> {
        let wanted = |name: &str| only.is_none_or(|only| only == name);
        if let Self::Findings | Self::Latest = self {
            let newest_first = (0..snapshot.findings.len()).rev();
            let mut indices: Vec<_> =
                newest_first.filter(|&index| wanted(&snapshot.findings[index].pool)).collect();
            // Those that still hold come first, and among them causes before symptoms.
            indices.sort_by_key(|&index| {
                let finding = &snapshot.findings[index];
                let is_over = !snapshot.active_findings.contains(&finding.id);
                (is_over, (!is_over).then_some((finding.kind, finding.id)))
            });
            return indices.into_iter().map(Row::Finding).collect();
        }
        let mut rows = Vec::new();
        for (p, pool) in snapshot.pools.iter().enumerate().filter(|(_, pool)| wanted(&pool.name)) {
            match self {
                Self::Pools => rows.push(Row::Pool(p)),
                Self::Oldest | Self::Holders => {
                    rows.extend((0..pool.holders.len()).map(|i| Row::Holder(p, i)));
                    rows.extend((0..pool.transit.len()).map(|i| Row::Transit(p, i)));
                }
                Self::HoldersBySite => rows.extend(holders_by_site(p, pool)),
                Self::Waiters => rows.extend((0..pool.waiters.len()).map(|i| Row::Waiter(p, i))),
                Self::WaitersBySite => rows.extend(waiters_by_site(p, pool)),
                Self::Sites => rows.extend((0..pool.sites.len()).map(|i| Row::Site(p, i))),
                Self::Endpoints => rows.extend(endpoints(p, pool)),
                Self::Slots => rows.extend(slots(p, pool)),
                Self::Findings | Self::Latest => {}
            }
        }
        rows
    }
}

/// Each with its busiest site.
fn endpoints(p: usize, pool: &PoolSnapshot) -> impl Iterator<Item = Row> {
    let mut busiest = BTreeMap::new();
    for (s, site) in pool.sites.iter().enumerate() {
        for (e, entry) in site.entries.iter().enumerate() {
            let best = busiest.entry(&entry.entry).or_default();
            *best = (entry.slot_ns, s, e).max(*best);
        }
    }
    busiest.into_values().map(move |(_, s, e)| Row::Endpoint(p, s, e))
}

fn holders_by_site(p: usize, pool: &PoolSnapshot) -> impl Iterator<Item = Row> {
    let mut groups = BTreeMap::<&Site, (usize, Crowd)>::new();
    for (index, holder) in pool.holders.iter().enumerate() {
        let (_, crowd) = groups.entry(&holder.site).or_insert((index, Crowd::default()));
        crowd.count += 1;
        crowd.overdue += u64::from(holder.is_overdue());
    }
    groups.into_values().map(move |(oldest, crowd)| Row::Holders(p, oldest, crowd))
}

fn waiters_by_site(p: usize, pool: &PoolSnapshot) -> impl Iterator<Item = Row> {
    let youngest_first = pool.waiters.iter().enumerate().rev();
    let oldest: HashMap<_, _> = youngest_first.map(|(i, waiter)| (&waiter.site, i)).collect();
    let waited_at = pool.sites.iter().enumerate().filter(|(_, stats)| stats.waiting > 0);
    waited_at.map(move |(i, stats)| Row::Waiters(p, i, oldest.get(&stats.site).copied()))
}

fn slots(p: usize, pool: &PoolSnapshot) -> impl Iterator<Item = Row> {
    let open = 0..pool.counts.total.min(MAX_EMPTY_LANES) as u32;
    let mut slots: BTreeMap<_, _> = open.map(|slot| (slot, Occupant::Nobody)).collect();
    // Later entries replace earlier ones.
    slots.extend(pool.timeline.iter().enumerate().map(|(i, hold)| (hold.slot, Occupant::Past(i))));
    slots.extend(pool.transit.iter().enumerate().map(|(i, t)| (t.slot, Occupant::Transit(i))));
    slots.extend(pool.holders.iter().enumerate().map(|(i, h)| (h.slot, Occupant::Holder(i))));
    slots.into_iter().map(move |(slot, occupant)| Row::Slot(p, slot, occupant))
}
