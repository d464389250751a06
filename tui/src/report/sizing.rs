//! How large a pool should be: a queue with random arrivals, and the holds that were seen.

use std::time::Duration;

use poolscope_instrument::model::{Histogram, Kind, ServerActivity, Site, Unparked};

use super::{
    demand::{Demand, ENOUGH_HOLDS, Load},
    incidents::Incident,
    model::{Pool, Prediction, Sizing, Verdict},
};
use crate::format::{count, counted, decimal, latency, millis};

/// Waits are short when no more than this share of callers has to wait at all.
const FEW_WAIT: f64 = 0.05;
const LARGEST: usize = 10_000;
const SHORTEST_LOAD_MS: u64 = 1_000;
const PREDICTIONS: usize = 6;
/// Statements that take this many times as long in a crowd compete for something.
const SLOWED_DOWN: f64 = 2.0;

#[derive(Clone, Copy)]
struct Queue {
    /// The connections that are busy on average.
    busy: f64,
    mean_hold_ms: f64,
    /// The variance of the holds over the square of their mean.
    variation: f64,
    long_lived: usize,
}

impl Queue {
    /// For each size in turn, by Erlang's C formula with Allen and Cunneen's factor for the holds.
    fn predictions(self) -> impl Iterator<Item = Prediction> {
        (1..=LARGEST).scan(1.0, move |refused: &mut f64, servers| {
            let (size, servers) = (servers + self.long_lived, servers as f64);
            *refused = self.busy * *refused / (servers + self.busy * *refused);
            let spare = servers - self.busy;
            let waiting =
                if spare > 0.0 { servers * *refused / (spare + self.busy * *refused) } else { 1.0 };
            let mean_wait_ms = (spare > 0.0)
                .then(|| waiting * self.mean_hold_ms / spare * (1.0 + self.variation) / 2.0);
            Some(Prediction { size, waiting, mean_wait_ms })
        })
    }

    fn size(self) -> Option<usize> {
        self.predictions().find(|it| it.waiting <= FEW_WAIT).map(|it| it.size)
    }
}

impl Sizing {
    pub(super) fn of(pool: &Pool, demand: &Demand, outages: &[Incident]) -> Self {
        let refuse = |verdict, summary| Self { verdict, summary: vec![summary], ..Self::default() };
        let outages = || outages.iter().filter(|outage| outage.finding.pool == pool.name);
        if let Some(reason) = outages().find_map(beyond_size).or_else(|| slowdown(demand)) {
            return refuse(
                Verdict::LargerWillNotHelp,
                format!("A larger pool will not help: {reason}."),
            );
        }
        let load = demand.busiest.unwrap_or_else(|| average(pool));
        if load.holds < ENOUGH_HOLDS || load.ms < SHORTEST_LOAD_MS {
            let seen = format!("{} in {}", counted(load.holds, "finished hold"), millis(load.ms));
            let summary = format!(
                "There is too little data to say how large it should be: {seen}. Record it under load for ten seconds or more."
            );
            return refuse(Verdict::TooLittleData, summary);
        }
        let queue = Queue {
            busy: load.connections(),
            mean_hold_ms: load.mean_hold_ms(),
            variation: variation(&pool.usage.hold),
            long_lived: demand.long_lived,
        };
        let Some(size) = queue.size() else {
            let summary = format!(
                "A larger pool will not help: this load would take over {} connections. Shorten the holds.",
                count(LARGEST as u64)
            );
            return refuse(Verdict::LargerWillNotHelp, summary);
        };
        let shorter = avoidable(pool).and_then(|(share, how)| {
            Some((
                Queue { busy: queue.busy * (1.0 - share), ..queue }
                    .size()
                    .filter(|&it| it < size)?,
                how,
            ))
        });
        let verdict = if pool.max.is_some_and(|max| max < size) {
            Verdict::TooSmall
        } else {
            Verdict::LargeEnough
        };
        let has = pool.max.map_or("It has no limit".to_owned(), |max| format!("It has {max}"));
        let but = match (verdict, outages().next()) {
            (Verdict::TooSmall, _) => "",
            (_, None) => ", which is enough",
            (_, Some(_)) => {
                ", which is enough for steady load, so the outage came from a burst or a stall"
            }
        };
        let lead = match outages().find_map(stall).filter(|_| verdict == Verdict::TooSmall) {
            Some(site) => format!(
                "Shorten the holds from {site} before you enlarge the pool. As they were, it would take a size of {size} to"
            ),
            None => format!("A size of {size} would"),
        };
        let mut conclusion =
            format!("{lead} keep waits short, with 19 of 20 callers served at once. {has}{but}.");
        conclusion.extend(
            shorter.map(|(size, how)| {
                format!(" A size of {size} would do if connections were {how}.")
            }),
        );
        let mut summary = vec![conclusion, grounds(load, demand)];
        summary.extend(limits(pool, demand, load, size));
        Self {
            verdict,
            summary,
            acquires_per_second: Some(load.acquires_per_second()),
            mean_hold_ms: Some(load.mean_hold_ms()),
            size: Some(size),
            size_without_waits: shorter.map(|(size, _)| size),
            predictions: around(queue, size, pool.max),
        }
    }
}

/// From the smallest size that keeps up to the advised one, and the present one.
fn around(queue: Queue, advised: usize, max: Option<usize>) -> Vec<Prediction> {
    let smallest = queue.busy as usize + 1 + queue.long_lived;
    let step = (advised - smallest).div_ceil(PREDICTIONS - 1).max(1);
    let is_wanted =
        |size: usize| (smallest..=advised).contains(&size) && (advised - size).is_multiple_of(step);
    queue.predictions().filter(|it| is_wanted(it.size) || Some(it.size) == max).collect()
}

/// For a recording of a release whose samples have only counts.
fn average(pool: &Pool) -> Load {
    let (usage, replicas) = (&pool.usage, pool.replicas as f64);
    Load {
        ms: (pool.seconds * replicas * 1e3) as u64,
        acquires: usage.checkouts.saturating_add(pool.gave_up()),
        holds: usage.hold.count(),
        slot_us: usage.hold.sum().as_micros() as u64,
        database_us: usage.database_ns.unwrap_or(0) / 1_000,
    }
}

fn variation(holds: &Histogram) -> f64 {
    let squares: f64 =
        holds.buckets.iter().map(|it| (it.sum_ns as f64).powi(2) / it.count.max(1) as f64).sum();
    (squares * holds.count() as f64 / (holds.sum().as_nanos() as f64).powi(2) - 1.0).max(0.0)
}

/// The share of slot time that needs no connection, and how it would be saved.
fn avoidable(pool: &Pool) -> Option<(f64, &'static str)> {
    let (nanos, how) = match pool.usage.awaited_ns() {
        0 => (pool.usage.split()?.1, "kept only for their statements"),
        awaited => (awaited, "not kept across the waits that were found"),
    };
    Some(((nanos as f64 / pool.usage.slot_ns.max(1) as f64).min(1.0), how))
}

/// Why more connections would have gone the same way.
fn beyond_size(outage: &Incident) -> Option<String> {
    let (finding, evidence) = (&outage.finding, &outage.finding.evidence);
    let is_blocked =
        evidence.server.as_ref().is_some_and(|it| it.activity == ServerActivity::Blocked);
    match outage.cause() {
        _ if is_blocked => Some(format!("the statements from {} wait for a lock", finding.site)),
        // The rules have seen more than a report can.
        Kind::Undersized if finding.advice.contains("a larger pool will not help") => {
            Some(format!("the statements from {} slow down under load", finding.site))
        }
        cause @ (Kind::NeverReturned
        | Kind::Deadlock
        | Kind::ConnectFailing
        | Kind::StuckSlot
        | Kind::BlockedRuntime
        | Kind::RuntimeGone) => Some(format!(
            "callers waited because of {cause} at {}. Mend that, and measure again",
            finding.site
        )),
        _ if evidence.unparked == Some(Unparked::MovedOn) => {
            Some(format!("the connections from {} are stored, and do not come back", finding.site))
        }
        _ => None,
    }
}

/// The line whose holders stood still.
fn stall(outage: &Incident) -> Option<&Site> {
    matches!(outage.cause(), Kind::LongHold | Kind::NestedAcquire).then_some(&outage.finding.site)
}

fn slowdown(demand: &Demand) -> Option<String> {
    let (quiet, crowded) = demand.quiet_and_crowded()?;
    let is_slowed = crowded.database_ms_per_hold() >= SLOWED_DOWN * quiet.database_ms_per_hold();
    let each = |load: Load| in_words(load.database_ms_per_hold());
    (is_slowed && crowded.database_us >= crowded.slot_us / 2).then(|| {
        format!(
            "statements slow down as more of them run. A checkout spent {} in the database with {} running at once, \
             and {} with {}. Make them cheaper, or find what they compete for",
            each(quiet),
            quiet.statements_at_once().ceil(),
            each(crowded),
            crowded.statements_at_once().round(),
        )
    })
}

fn grounds(load: Load, demand: &Demand) -> String {
    let when = match demand.busiest {
        Some(_) => format!("In its busiest {}", millis(load.ms)),
        None => "On average".to_owned(),
    };
    let kept = (demand.long_lived > 0)
        .then(|| format!(" Long-lived holders keep {} more.", demand.long_lived));
    format!(
        "{when}, {} callers a second asked for a connection and kept it for {}. That keeps {} busy on average, and it takes more to meet the peaks.{}",
        decimal(load.acquires_per_second()),
        in_words(load.mean_hold_ms()),
        decimal(load.connections()),
        kept.unwrap_or_default(),
    )
}

fn limits(pool: &Pool, demand: &Demand, load: Load, size: usize) -> Vec<String> {
    let mut limits = Vec::new();
    if pool.replicas > 1 {
        limits.push(format!(
            "Sizes are for each of the {} replicas. At that size they would open {} connections together, which the server must allow.",
            pool.replicas,
            size.saturating_mul(pool.replicas),
        ));
    }
    if pool.max.is_some_and(|max| max < size) {
        let is_unproven =
            pool.usage.split().is_none_or(|(database, elsewhere)| database > elsewhere);
        if is_unproven && demand.quiet_and_crowded().is_none() {
            limits.push("This assumes that statements stay as fast when more of them run at once. To find out, begin the recording before the load rises.".to_owned());
        }
        if pool.max.is_some_and(|max| load.connections() >= 0.9 * max as f64) {
            limits.push("The pool was full, so the true demand is higher if callers wait for one answer before they ask again.".to_owned());
        }
    }
    limits
}

pub(super) fn in_words(ms: f64) -> String {
    latency(Duration::try_from_secs_f64(ms / 1e3).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn predictions_are_those_of_the_textbook_queue() {
        let queue = Queue { busy: 2.0, mean_hold_ms: 90.0, variation: 1.0, long_lived: 0 };
        let [_, full, three] = Vec::from_iter(queue.predictions().take(3))[..] else { panic!() };
        assert_eq!((full.waiting, full.mean_wait_ms), (1.0, None));
        assert!(
            (three.waiting - 4.0 / 9.0).abs() < 1e-9
                && (three.mean_wait_ms.unwrap() - 40.0).abs() < 1e-9
        );
        assert_eq!([queue.size(), Queue { long_lived: 2, ..queue }.size()], [Some(6), Some(8)]);
    }
}
