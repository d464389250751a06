//! The values behind one pool label, which several pools may share.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use poolscope_instrument::model::{CloseReason, Kind, Phase, PoolSnapshot, Totals};

use super::{Distribution, Metric, Value, catalog::*};

/// Takes a metric, the value of its own attribute, and its value.
pub(super) type Emit<'a> = &'a mut dyn FnMut(&'static Metric, Option<&str>, Value);

/// What only rises. It outlives the pools, so that a rebuilt pool carries on from its last.
#[derive(Debug, Default)]
pub(super) struct Counters {
    timeouts: u64,
    cancelled: u64,
    long_wait_streaks: u64,
    opened: u64,
    connect_failures: u64,
    closed: BTreeMap<CloseReason, u64>,
    findings: BTreeMap<Kind, u64>,
    connect: Distribution,
    wait: Distribution,
    hold: Distribution,
}

/// Adds what `now` has gained over `seen` to `total`, and brings `seen` up to date.
fn absorb(total: &mut u64, seen: &mut u64, now: u64) {
    *total += now.saturating_sub(*seen);
    *seen = now.max(*seen);
}

fn absorb_each<K: Ord + Copy>(
    total: &mut BTreeMap<K, u64>,
    seen: &mut BTreeMap<K, u64>,
    now: &BTreeMap<K, u64>,
) {
    for (&key, &now) in now {
        absorb(total.entry(key).or_default(), seen.entry(key).or_default(), now);
    }
}

impl Counters {
    /// Adds what one pool has gained over `seen`, and brings `seen` up to date.
    pub(super) fn absorb(&mut self, seen: &mut Self, now: &Totals) {
        absorb(&mut self.timeouts, &mut seen.timeouts, now.timeouts);
        absorb(&mut self.cancelled, &mut seen.cancelled, now.cancelled);
        absorb(&mut self.long_wait_streaks, &mut seen.long_wait_streaks, now.long_wait_streaks);
        absorb(&mut self.opened, &mut seen.opened, now.opened);
        absorb(&mut self.connect_failures, &mut seen.connect_failures, now.connect_failures);
        absorb_each(&mut self.closed, &mut seen.closed, &now.closed);
        absorb_each(&mut self.findings, &mut seen.findings, &now.findings);
        self.connect.absorb(&mut seen.connect, &now.connect);
        self.wait.absorb(&mut seen.wait, &now.wait);
        self.hold.absorb(&mut seen.hold, &now.hold);
    }

    /// Gives every counter, those at zero too: a rise is only seen from a value before it.
    pub(super) fn emit(&self, emit: Emit<'_>) {
        emit(&TIMEOUTS, None, self.timeouts.into());
        emit(&CANCELLED, None, self.cancelled.into());
        emit(&LONG_WAIT_STREAKS, None, self.long_wait_streaks.into());
        emit(&OPENED, None, self.opened.into());
        emit(&CONNECT_FAILURES, None, self.connect_failures.into());
        for reason in CloseReason::ALL {
            let count = self.closed.get(reason).copied().unwrap_or(0);
            emit(&CLOSED, Some(reason.as_str()), count.into());
        }
        for kind in Kind::ALL {
            let count = self.findings.get(kind).copied().unwrap_or(0);
            emit(&FINDINGS, Some(kind.as_str()), count.into());
        }
        emit(&CREATE_TIME, None, (&self.connect).into());
        emit(&WAIT_TIME, None, (&self.wait).into());
        emit(&USE_TIME, None, (&self.hold).into());
    }
}

/// Gives the gauges of `pools` taken together, and none when there is no pool.
pub(super) fn emit_levels(pools: &[&PoolSnapshot], emit: Emit<'_>) {
    if pools.is_empty() {
        return;
    }
    let sum = |of: &dyn Fn(&PoolSnapshot) -> usize| -> Value {
        pools.iter().map(|pool| of(pool)).fold(0, usize::saturating_add).into()
    };
    let longest = |of: fn(&PoolSnapshot) -> u64| -> Value {
        Duration::from_millis(pools.iter().map(|pool| of(pool)).max().unwrap_or(0)).into()
    };
    let used = |pool: &PoolSnapshot| {
        pool.counts.total.saturating_sub(pool.counts.idle + pool.counts.connecting)
    };
    emit(&COUNT, Some("idle"), sum(&|pool| pool.counts.idle));
    emit(&COUNT, Some("used"), sum(&used));
    emit(&IDLE_MIN, None, sum(&|pool| pool.min));
    emit(&PENDING, None, sum(&|pool| pool.counts.waiting));
    emit(&SIZE, None, sum(&|pool| pool.counts.total));
    emit(&OVERDUE, None, sum(&|pool| pool.overdue));
    emit(&OLDEST_HOLD, None, longest(|pool| pool.oldest_hold_ms));
    emit(&WAIT_STREAK, None, longest(|pool| pool.wait_streak_ms));
    for &phase in Phase::ALL {
        emit(&SLOTS, Some(phase.as_str()), sum(&|pool| pool.counts.in_phase(phase)));
    }
    for &kind in Kind::ALL.iter().filter(|kind| !kind.is_hazard()).chain(&[Kind::Unknown]) {
        let has_it = |pool: &PoolSnapshot| usize::from(pool.verdict.kind == Some(kind));
        emit(&PROBLEM, Some(kind.as_str()), sum(&has_it));
    }

    // A limit that one of the pools lacks is left out.
    let mut limit = |metric, of: fn(&PoolSnapshot) -> Option<usize>| {
        if pools.iter().all(|pool| of(pool).is_some()) {
            emit(metric, None, sum(&|pool| of(pool).unwrap_or(0)));
        }
    };
    limit(&MAX, |pool| pool.counts.max);
    limit(&IDLE_MAX, |pool| pool.max_idle.or(pool.counts.max));
}

/// The values behind each site label of a pool label.
pub(super) type Sites = BTreeMap<Arc<str>, SiteTally>;

#[derive(Debug, Default)]
pub(super) struct SiteTally {
    pub(super) holders: usize,
    pub(super) slot_time: Duration,
    pub(super) database_time: Option<Duration>,
}
