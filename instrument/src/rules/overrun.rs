//! A queue so long that callers give up just after their turn comes, while connecting or in a health check.
//!
//! No slot then gets old, and nothing is held, so neither shows the cause. How the queue began does.

use std::time::Duration;

use super::{advice, problem::Problem};
use crate::{
    ledger::view::{PoolView, TransitView},
    model::{Kind, Phase},
    text::duration,
};

pub(super) fn overrun(pool: &PoolView, waited: Duration) -> Option<Problem> {
    let max = pool.counts.max?;
    let is_cut_short = |slot: &&TransitView| {
        matches!(slot.phase, Phase::Connecting | Phase::Validating) && slot.age < waited / 2
    };
    let slots: Vec<_> = pool.transit.iter().filter(is_cut_short).collect();
    let is_enough = !slots.is_empty() && slots.len() * 2 >= pool.counts.total;
    if !is_enough || pool.counts.untracked > 0 || pool.wait_streak < waited.mul_f64(1.5) {
        return None;
    }
    let served_for = pool.wait_streak.saturating_sub(pool.since_last_return);
    if served_for < waited / 2 {
        let (doing, advice) = advice::stuck_slot(slots[0], pool.identity.target());
        let message = format!(
            "no caller has been served for {}: one after another gives up with its slot still {doing}",
            duration(pool.wait_streak - served_for)
        );
        return Some(Problem::new(Kind::StuckSlot, pool.identity.built_at, message, advice));
    }
    let message = "more callers come than it can serve, and each gets its turn with too little time left to \
        connect or to check a connection";
    let advice = format!(
        "limit the concurrency to about {max}, or shed load before the pool, as each such timeout may cost a \
         connection; or raise the maximum if the server can take it. A longer timeout only lengthens the queue"
    );
    let origin = pool.demand.busiest.or(pool.waits.first().map(|wait| wait.origin))?;
    Some(Problem::new(Kind::Undersized, origin, message.to_owned(), advice))
}

#[cfg(test)]
mod tests {
    use super::{super::fixtures::*, *};

    #[test]
    fn it_is_demand_only_if_connections_came_back_while_the_queue_grew() {
        let cause = |wait_streak, since_last_return| {
            let pool = PoolView {
                transit: vec![in_transit(Phase::Connecting, 0.02); 2],
                wait_streak: Duration::from_secs(wait_streak),
                since_last_return: Duration::from_secs(since_last_return),
                ..pool(2, &[], &[wait(line(5), 1, 2.0)])
            };
            overrun(&pool, Duration::from_secs(2)).map(|it| (it.kind, it.origin.site(LOOKUP).line))
        };
        assert_eq!(cause(20, 17), Some((Kind::Undersized, 5)));
        assert_eq!(cause(20, 20), Some((Kind::StuckSlot, BUILT_AT)));
        assert_eq!(cause(2, 0), None);
    }
}
