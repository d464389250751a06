//! Gets the evidence that a pool does not show by itself, and holds timeouts back until that has come.

use std::{cell::LazyCell, collections::HashMap, sync::Arc, time::Duration};

use super::{registry, sample::Seen, watched::Watched};
use crate::{
    clock::Moment,
    ledger::view::{GaveUp, PoolView},
    process::sections::Section,
    rules::{self, Facts, Surroundings},
    settings::Thresholds,
    stack::{Lookup, Origin},
};

/// For the probe of a drop-in whose upstream hides why connecting fails.
const CONNECT_AFTER: Duration = Duration::from_millis(200);
const CONNECT_INTERVAL: Duration = Duration::from_secs(1);
const CONNECT_PATIENCE: Duration = Duration::from_millis(500);

/// One pool's.
#[derive(Default)]
pub(super) struct Probing {
    last_connect: Option<Moment>,
    /// With the time at which each was first held back.
    held_back: Vec<(Moment, GaveUp)>,
    /// Keeps a dropped pool in the rounds while a finding of it waits.
    pub(super) pending: Option<Arc<Watched>>,
}

impl Probing {
    /// Whether a finding that was due at `time` still waits.
    pub(super) fn holds_back(&self, time: Moment) -> bool {
        self.pending.is_some() && self.held_back.first().is_none_or(|(since, _)| *since <= time)
    }

    /// Gives the timeouts that can be judged now.
    pub(super) fn round(&mut self, seen: &mut Seen, thresholds: &Thresholds) -> Vec<GaveUp> {
        // Not the sample's time: looking up symbols may have used up a probe's patience since.
        let now = Moment::now();
        self.held_back.extend(seen.gave_up.drain(..).map(|gave_up| (now, gave_up)));
        let Seen { watched, pool, .. } = &*seen;
        let can_connect = self.probe_connect(watched, pool, now);
        self.ask_server(watched, pool, thresholds, now);
        let awaits_server = watched.probe.facts(now).is_pending;
        // A probe may have answered, and its pool gone, since this round's view.
        let connect = LazyCell::new(|| watched.view().connect);
        let mut ready = Vec::new();
        for (since, mut gave_up) in std::mem::take(&mut self.held_back) {
            if is_unexplained(&gave_up) {
                gave_up.pool.connect = pool.connect.clone().or_else(|| connect.clone());
            }
            let awaits_connect =
                is_unexplained(&gave_up) && can_connect && now.since(since) < CONNECT_PATIENCE;
            if awaits_server || awaits_connect {
                self.held_back.push((since, gave_up));
            } else {
                ready.push(gave_up);
            }
        }
        self.pending = (awaits_server || !self.held_back.is_empty()).then(|| watched.clone());
        ready
    }

    /// Says whether the pool has such a probe.
    fn probe_connect(&mut self, watched: &Watched, pool: &PoolView, now: Moment) -> bool {
        let Some(upstream) = watched.upstream() else { return false };
        let waits_despite_room =
            pool.has_room() && pool.counts.idle == 0 && pool.longest_wait() >= CONNECT_AFTER;
        if (waits_despite_room || self.held_back.iter().any(|(_, it)| is_unexplained(it)))
            && self.last_connect.is_none_or(|last| now.since(last) >= CONNECT_INTERVAL)
        {
            self.last_connect = Some(now);
            let _stay = Section::Upstream.enter();
            upstream.probe();
        }
        true
    }

    fn ask_server(
        &self,
        watched: &Arc<Watched>,
        pool: &PoolView,
        thresholds: &Thresholds,
        now: Moment,
    ) {
        let server = watched.probe.facts(now);
        if server.server.is_none() {
            return;
        }
        let facts = Facts {
            pool,
            around: &Surroundings::of_server(server),
            thresholds,
            lookup: Lookup::UnlessHurried,
        };
        let is_dry = pool.longest_wait().min(pool.wait_streak) >= thresholds.slow_acquire / 2
            || pool.wait_streak >= thresholds.waiting / 2 && !pool.are_waits_brief
            || !self.held_back.is_empty();
        let identity = watched.identity.clone();
        watched.probe.ask(rules::wanted_sessions(&facts, is_dry), now, move || {
            sessions_on(identity.target())
        });
    }
}

/// It gave up although there was room, and nothing says why.
fn is_unexplained(gave_up: &GaveUp) -> bool {
    gave_up.pool.has_room() && gave_up.pool.connect.is_none()
}

/// Those of every pool with this target.
fn sessions_on(target: Option<&str>) -> HashMap<i64, Origin> {
    let mut sessions = HashMap::new();
    for pool in registry::pools().iter().filter(|pool| pool.identity.target() == target) {
        sessions.extend(pool.ledger.lock().sessions());
    }
    sessions
}
