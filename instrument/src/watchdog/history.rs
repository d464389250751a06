//! The counts over time that the dashboard draws.

use std::time::Duration;

use super::{registry, watched::Watched};
use crate::{
    clock::{Moment, wall_ms},
    model::{Counts, Sample},
    process::Mutex,
};

const INTERVAL: Duration = Duration::from_millis(490);
const LENGTH: usize = 600;

/// Adds a sample to each pool's history, if one is due. Only then are `pools` asked for.
pub(super) fn sample<'a>(pools: impl Iterator<Item = (&'a Watched, Counts)>, now: Moment) {
    static LAST: Mutex<Option<Moment>> = Mutex::new(None);
    let mut last = LAST.lock();
    if last.is_some_and(|last| now.since(last) < INTERVAL) {
        return;
    }
    *last = Some(now);
    drop(last);
    let time_ms = wall_ms();
    for (watched, counts) in pools {
        let mut ledger = watched.ledger.lock();
        let (waiting, throughput) =
            (ledger.take_peak_waiting(), Some(ledger.stats.throughput(counts.waiting)));
        drop(ledger);
        let [total, idle, held, waiting] = [counts.total, counts.idle, counts.held, waiting]
            .map(|count| u32::try_from(count).unwrap_or(u32::MAX));
        let history = &mut watched.journal.lock().history;
        if history.len() == LENGTH {
            history.pop_front();
        }
        history.push_back(Sample { time_ms, total, idle, held, waiting, throughput });
    }
}

/// The same outside a round, for a thread that waits for symbols.
pub(super) fn keep_history() {
    // However long that takes, the process has not been stopped.
    let now = Moment::tick();
    sample(registry::pools().iter().map(|pool| (&**pool, pool.view().counts)), now);
}
