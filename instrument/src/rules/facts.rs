//! What is known of one pool in one round.

use std::{cmp::Reverse, collections::HashMap, time::Duration};

use super::{problem::Problem, profile::Profile, tuning};
use crate::{
    host::heartbeat::RuntimeId,
    ledger::{
        traffic::Holds,
        view::{HoldView, PoolView},
    },
    model::{Site, Statement},
    server::ServerFacts,
    settings::Thresholds,
    stack::{Lookup, Origin},
};

#[derive(Clone, Copy)]
pub(crate) struct Facts<'a> {
    pub(crate) pool: &'a PoolView,
    pub(crate) around: &'a Surroundings,
    pub(crate) thresholds: &'a Thresholds,
    pub(crate) lookup: Lookup,
}

/// What takes more than one view of one pool to see. The default knows of nothing.
#[derive(Default)]
pub(crate) struct Surroundings {
    pub(super) deadlock: Option<Problem>,
    pub(super) blocked_runtime: Option<(RuntimeId, Problem)>,
    pub(super) runtime_gone: Option<Problem>,
    pub(super) failing_checks: Option<Problem>,
    pub(super) server: ServerFacts,
    pub(super) profile: Profile,
}

impl Surroundings {
    pub(crate) fn of_server(server: ServerFacts) -> Self {
        Self { server, ..Self::default() }
    }
}

/// One line's finished holds.
#[derive(Clone)]
pub(super) struct Line {
    pub(super) site: Site,
    /// `None` where stacks are not recorded.
    pub(super) origin: Option<Origin>,
    pub(super) recent: Holds,
    pub(super) usual: Holds,
}

impl<'a> Facts<'a> {
    pub(super) fn site(&self, hold: &HoldView) -> Site {
        hold.origin().site(self.lookup)
    }

    pub(super) fn running(&self, hold: &HoldView) -> Option<&'a Statement> {
        self.pool.statement_of(hold).filter(|statement| statement.running)
    }

    /// Those that have been in use lately, the one with the most slot time first.
    pub(super) fn lines(&self) -> Vec<Line> {
        let mut is_held: Vec<_> = self.pool.holds.iter().map(|hold| hold.origin().id()).collect();
        is_held.sort_unstable();
        let mut lines = HashMap::<Site, Line>::new();
        for stack in &self.pool.demand.by_stack {
            let id = stack.origin.map(Origin::id).unwrap_or_default();
            if stack.recent.count > 0 || is_held.binary_search(&id).is_ok() {
                let site = stack.origin.map(|it| it.site(self.lookup)).unwrap_or_default();
                let (recent, usual) = Default::default();
                let new = || Line { site: site.clone(), origin: stack.origin, recent, usual };
                let line = lines.entry(site.clone()).or_insert_with(new);
                (line.recent, line.usual) = (line.recent + stack.recent, line.usual + stack.usual);
            }
        }
        let mut lines: Vec<_> = lines.into_values().collect();
        lines.sort_by(|a, b| {
            (Reverse(a.recent.slot_ns), &a.site).cmp(&(Reverse(b.recent.slot_ns), &b.site))
        });
        lines
    }
}

/// From what length a hold is out of the ordinary, at a line with these `usual` ones.
pub(super) fn long_from(usual: Holds) -> Duration {
    let beyond = |mean: Duration| (mean * tuning::TIMES_THE_USUAL).max(tuning::NOTICEABLE_HOLD);
    usual.mean().map_or(tuning::LONG_HOLD, beyond)
}

/// Whether the statement has run, or been over, for long enough to explain the hold.
pub(super) fn is_much_of(hold: &HoldView, statement: &Statement) -> bool {
    age_of(statement) >= (hold.age / 2).min(tuning::MUCH_OF_A_HOLD)
}

pub(super) fn age_of(statement: &Statement) -> Duration {
    Duration::from_millis(statement.since_ms)
}
