//! What a column says about an item. Sorting, filtering and drawing all read it here.

use std::{fmt, time::Duration};

use poolscope_instrument::model::{
    EntryStats, Finding, FrameRole, Histogram, Holder, Owner, PoolSnapshot, Severity, Site,
    SiteStats, Snapshot, Status,
};

use super::{Item, lines_of};
use crate::format;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Field {
    Pool,
    Site,
    Function,
    Endpoint,
    Owner,
    Span,
    Age,
    LastUse,
    Slot,
    State,
    Slots,
    Held,
    Idle,
    Waiting,
    Overdue,
    Checkouts,
    Timeouts,
    Median,
    Tail,
    Longest,
    Share,
    Database,
    Elsewhere,
    Kind,
    Count,
    Message,
}

/// A cell. Values of one column compare as a user would expect.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Value<'a> {
    Blank,
    Text(&'a str),
    Site(&'a Site),
    Owner(Owner),

    Count(u64),
    /// A count and its limit.
    OutOf(u64, Option<u64>),
    Millis(u64),
    Ago(u64),
    Latency(Duration),
    /// Slot time, which orders sites across pools, and its tenths of a percent within its pool.
    Share(u64, u16),
    /// How much it matters, if at all, and the word for it.
    State(Option<Severity>, &'a str),
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Blank => Ok(()),
            Self::Text(text) | Self::State(_, text) => f.write_str(text),
            Self::Site(site) => site.fmt(f),
            Self::Owner(owner) => owner.fmt(f),
            Self::Count(count) | Self::OutOf(count, None) => f.write_str(&format::count(count)),
            Self::OutOf(count, Some(limit)) => write!(f, "{count}/{limit}"),
            Self::Millis(ms) => f.write_str(&format::millis(ms)),
            Self::Ago(ms) => write!(f, "{} ago", format::millis(ms)),
            Self::Latency(duration) => f.write_str(&format::latency(duration)),
            Self::Share(_, share) => write!(f, "{}.{}%", share / 10, share % 10),
        }
    }
}

impl Field {
    /// Whether it holds words, which a filter searches and which sort from A.
    pub(crate) fn is_text(self) -> bool {
        use Field::*;
        matches!(self, Pool | Site | Function | Endpoint | Owner | Span | State | Kind | Message)
    }

    pub(crate) fn of<'a>(self, item: Item<'a>, snapshot: &'a Snapshot) -> Value<'a> {
        let value = match (self, item) {
            (Self::Pool, _) => Some(Value::Text(item.pool_name())),
            (Self::Site, Item::Transit(_, slot)) => Some(Value::Text(slot.phase.as_str())),
            (Self::Site, _) => item.site().map(Value::Site),
            (Self::Function, _) => {
                let own = item.stack(snapshot).iter().find(|f| f.role == FrameRole::Application);
                own.map(|frame| Value::Text(&frame.function))
            }
            (_, Item::Pool(pool)) => self.of_pool(pool),
            (Self::Held, Item::Holder(_, _, Some(crowd))) => Some(Value::Count(crowd.count)),
            (Self::Overdue, Item::Holder(_, _, Some(crowd))) => Some(Value::Count(crowd.overdue)),
            (_, Item::Holder(_, holder, _)) => self.of_holder(holder),
            (Self::Age, Item::Transit(_, slot)) => Some(Value::Millis(slot.age_ms)),
            (Self::Slot, Item::Transit(_, slot)) => Some(Value::Count(slot.slot.into())),
            (Self::Age, Item::Waiter(_, waiter) | Item::Waiters(_, _, Some(waiter))) => {
                Some(Value::Millis(waiter.waited_ms))
            }
            (Self::Owner, Item::Waiter(_, waiter)) => Some(Value::Owner(waiter.owner)),
            (_, Item::Waiters(pool, stats, _) | Item::Site(pool, stats)) => {
                self.of_site(pool, stats)
            }
            (_, Item::Endpoint(pool, _, entry)) => self.of_endpoint(pool, &entry.entry),
            (_, Item::Finding(finding)) => self.of_finding(finding, snapshot),
            _ => None,
        };
        value.unwrap_or(Value::Blank)
    }

    fn of_pool(self, pool: &PoolSnapshot) -> Option<Value<'_>> {
        let (counts, verdict) = (pool.counts, &pool.verdict);
        Some(match self {
            Self::Held => Value::OutOf(counts.held as u64, counts.max.map(|max| max as u64)),
            Self::Idle => Value::Count(counts.idle as u64),
            Self::Waiting => Value::Count(counts.waiting as u64),
            Self::Age if pool.oldest_hold_ms > 0 => Value::Millis(pool.oldest_hold_ms),
            Self::Checkouts => Value::Count(pool.totals.checkouts),
            Self::Timeouts => Value::Count(pool.totals.timeouts),
            Self::State => Value::State(
                Some(verdict.severity),
                match (verdict.severity, verdict.kind) {
                    (Severity::Info, _) => "ok",
                    (severity, kind) => kind.map_or(severity.as_str(), |kind| kind.as_str()),
                },
            ),
            _ => return None,
        })
    }

    fn of_holder(self, holder: &Holder) -> Option<Value<'_>> {
        Some(match self {
            Self::Age => Value::Millis(holder.held_ms),
            Self::Owner => Value::Owner(holder.owner),
            Self::Span => Value::Text(&holder.span.as_ref()?.name),
            Self::LastUse => Value::Ago(holder.last_use.as_ref()?.ago_ms),
            Self::Slot => Value::Count(holder.slot.into()),
            Self::State if holder.is_overdue() => Value::State(Some(Severity::Warning), "overdue"),
            Self::State if holder.threshold_ms.is_none() => Value::State(None, "long-lived"),
            _ => return None,
        })
    }

    fn of_site<'a>(self, pool: &PoolSnapshot, stats: &SiteStats) -> Option<Value<'a>> {
        Some(match self {
            Self::Checkouts => Value::Count(stats.checkouts),
            Self::Held => Value::Count(stats.holders as u64),
            Self::Waiting => Value::Count(stats.waiting as u64),
            Self::Median => Value::Latency(stats.hold.quantile(0.5)?),
            Self::Tail => Value::Latency(stats.hold.quantile(0.99)?),
            // With the unfinished holds, or a leak would have the shortest.
            Self::Longest => {
                let finished =
                    stats.hold.buckets.first().map(|_| Duration::from_nanos(stats.hold.max_ns));
                let holders = if stats.holders > 0 { &pool.holders[..] } else { &[] };
                let oldest = holders.iter().find(|holder| holder.site == stats.site);
                Value::Latency(
                    finished.max(oldest.map(|holder| Duration::from_millis(holder.held_ms)))?,
                )
            }
            _ => return self.of_slot_time(pool, stats.slot_ns, stats.database_ns),
        })
    }

    fn of_endpoint<'a>(self, pool: &PoolSnapshot, name: &'a str) -> Option<Value<'a>> {
        let entries = || lines_of(pool, name).map(|(_, entry)| entry);
        let sum = |of: fn(&EntryStats) -> Option<u64>| {
            entries().filter_map(of).reduce(u64::saturating_add)
        };
        let hold = |rank| {
            let mut holds = Histogram::default();
            entries().for_each(|entry| holds.merge(&entry.hold));
            holds.quantile(rank).map(Value::Latency)
        };
        match self {
            Self::Endpoint => Some(Value::Text(name)),
            Self::Checkouts => sum(|it| Some(it.checkouts)).map(Value::Count),
            Self::Median => hold(0.5),
            Self::Tail => hold(0.99),
            _ => self.of_slot_time(pool, sum(|it| Some(it.slot_ns))?, sum(|it| it.database_ns)),
        }
    }

    fn of_slot_time<'a>(
        self,
        pool: &PoolSnapshot,
        slot_ns: u64,
        database_ns: Option<u64>,
    ) -> Option<Value<'a>> {
        let share = |part: u64, all: f64| (part as f64 / all.max(1.0) * 1000.0).round() as u16;
        let of_own =
            |part| Value::Share(share(part, slot_ns as f64).into(), share(part, slot_ns as f64));
        Some(match self {
            Self::Share => Value::Share(
                slot_ns,
                share(slot_ns, pool.sites.iter().map(|it| it.slot_ns as f64).sum()),
            ),
            Self::Database => of_own(database_ns?),
            Self::Elsewhere => of_own(slot_ns.saturating_sub(database_ns?)),
            _ => return None,
        })
    }

    fn of_finding<'a>(self, finding: &'a Finding, snapshot: &Snapshot) -> Option<Value<'a>> {
        Some(match self {
            Self::State if finding.status == Status::Ended => Value::State(None, "ended"),
            Self::State => Value::State(Some(finding.severity), finding.severity.as_str()),
            Self::Kind => Value::Text(finding.kind.as_str()),
            Self::Count => Value::Count(finding.count.max(1)),
            Self::Age if snapshot.active_findings.contains(&finding.id) => Value::Text("now"),
            Self::Age => Value::Ago(snapshot.time_ms.saturating_sub(finding.time_ms)),
            Self::Message => Value::Text(&finding.message),
            _ => return None,
        })
    }
}
