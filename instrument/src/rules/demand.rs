//! `undersized`: demand against capacity.

use std::time::Duration;

use super::{groups, problem::Problem};
use crate::{
    ledger::view::PoolView,
    model::Kind,
    stack::{Lookup, Origin},
    text::{duration, plural},
};

/// Spare capacity in a suggested size, since a pool at full use has an ever longer queue.
const HEADROOM: f64 = 1.25;

pub(super) const SEE_HOLDERS: &str =
    "shorten the holds at the lines that have the most connections, or raise the pool's maximum";

/// The line with the most connections, else the oldest waiter's, else the pool's own.
pub(super) fn main_holder(pool: &PoolView, lookup: Lookup) -> Origin {
    let holder = groups::by_site(&pool.holds, lookup).first().map(|(_, holds)| holds[0].origin());
    holder.or(pool.waits.first().map(|wait| wait.origin)).unwrap_or(pool.identity.built_at)
}

/// Whether most callers asked at about the same time, and have since been served one after another.
pub(super) fn burst(pool: &PoolView, lookup: Lookup) -> Option<Problem> {
    let (max, first, middle) =
        (pool.counts.max?, pool.waits.first()?, pool.waits.get(pool.waits.len() / 2)?);
    let turns_over = pool.demand.returns > 0 && pool.since_last_return < first.age / 2;
    if !turns_over || pool.waits.len() <= max || middle.age < first.age.mul_f64(0.85) {
        return None;
    }
    // A stall ages a steady queue alike too, but its callers came no faster than they are served.
    let share_of_returns = (pool.waits.len() / 2) as f64 / pool.demand.returns as f64;
    if first.age.saturating_sub(middle.age) * 2 > pool.demand.window.mul_f64(share_of_returns) {
        return None;
    }
    let mean_hold = pool.demand.held.div_f64(pool.demand.returns as f64);
    let message = format!(
        "a burst of callers asked at once, and {} still queue for {}, which each holds for {}",
        pool.waits.len(),
        plural(max, "connection"),
        duration(mean_hold),
    );
    let advice = format!(
        "limit the concurrency to about {max} at a time, as with `buffer_unordered` or a semaphore, so that the \
         rest do not queue against the acquire timeout"
    );
    let mut problem =
        Problem::new(Kind::Undersized, middle.origin, message, advice).with_holders(pool, lookup);
    problem.evidence.mean_hold_ms = Some(mean_hold.as_secs_f64() * 1e3);
    Some(problem)
}

/// Whether the pool is full although its slots do turn over.
pub(super) fn undersized(pool: &PoolView, lookup: Lookup) -> Option<Problem> {
    let (max, demand) = (pool.counts.max?, pool.demand);
    let in_use = pool.counts.held + pool.counts.returning;
    // A caller with a slot that is not ready yet counts as waiting already.
    let is_half_full = (in_use + pool.counts.connecting + pool.counts.validating) * 2 >= max;
    let usable = max.saturating_sub(pool.holds.iter().filter(|h| h.threshold.is_none()).count());
    if demand.returns < usable.max(1) as u64 || in_use + pool.counts.waiting <= max || !is_half_full
    {
        return None;
    }
    let mean_hold = demand.held.as_secs_f64() / demand.returns as f64;
    let rate = demand.arrivals as f64 / demand.window.as_secs_f64().max(0.001);
    // A backlog that is draining keeps the pool full too.
    if rate * mean_hold * 2.0 < usable as f64 {
        return None;
    }
    let suggested = ((rate * mean_hold * HEADROOM).ceil() as usize + max - usable).max(max + 1);
    let message = format!(
        "connections do come back, but {rate:.1} acquires a second that hold for {} each need more than {max}",
        duration(Duration::from_secs_f64(mean_hold)),
    );
    let advice = format!(
        "raise the maximum to {suggested} if the server can take it, or shorten the holds at this line"
    );
    let origin = demand.busiest.unwrap_or_else(|| main_holder(pool, lookup));
    let mut problem =
        Problem::new(Kind::Undersized, origin, message, advice).with_holders(pool, lookup);
    problem.evidence.arrivals_per_second = Some(rate);
    problem.evidence.mean_hold_ms = Some(mean_hold * 1e3);
    problem.evidence.suggested_size = Some(suggested);
    Some(problem)
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};

    #[test]
    fn a_steady_queue_that_a_stall_has_aged_is_not_a_burst() {
        // It serves a caller every 100 ms.
        let is_burst = |apart: f64| {
            let age = |place: u64| 20.0 - place as f64 * apart;
            let waits: Vec<_> = (0..14).map(|place| wait(line(5), place + 3, age(place))).collect();
            let busy = turning_over(pool(2, &[hold(line(5), 1, 0.1); 2], &waits));
            burst(&PoolView { since_last_return: Duration::ZERO, ..busy }, LOOKUP).is_some()
        };
        assert_eq!([0.001, 0.1].map(is_burst), [true, false]);
    }
}
