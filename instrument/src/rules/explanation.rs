//! Why a pool's callers wait, and for how long that stays the reason.

use std::time::Duration;

use super::{graph::Root, problem::Problem, tuning};
use crate::{
    clock::Moment,
    ledger::view::PoolView,
    model::{Counts, HolderGroup, Kind, Site},
    stack::Lookup,
};

/// From the one that explains the least.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Basis {
    Unknown,
    /// Slots turn over, and it would take this many.
    Demand {
        needed: usize,
    },
    Burst,
    /// This many slots wait for one root. `None` for callers that give up one after another.
    Stall {
        slots: usize,
        root: Option<Root>,
    },
    Cycle,
}

#[derive(Debug, Clone)]
pub(crate) struct Explanation {
    /// Its kind is the cause, or [`Kind::Unknown`].
    pub(super) cause: Problem,
    pub(super) basis: Basis,
    /// When this kind of basis was first seen without a break, and when last.
    pub(super) seen: (Moment, Moment),
}

impl Explanation {
    pub(super) fn new(cause: Problem, basis: Basis, now: Moment) -> Self {
        Self { cause, basis, seen: (now, now) }
    }

    /// For a pool in which nobody waits any more.
    pub(super) fn none(pool: &PoolView) -> Self {
        let cause = Problem::new(Kind::Unknown, pool.identity.built_at, String::new(), "");
        Self::new(cause, Basis::Unknown, pool.time)
    }

    /// For a caller that has `waited`. What it met on the way may say more than the pool shows now.
    pub(crate) fn or_earlier(self, earlier: Option<&Self>, waited: Duration) -> Self {
        use Basis::*;
        let now = self.seen.1;
        let Some(earlier) = earlier.filter(|it| now.since(it.seen.1) <= waited) else {
            return self;
        };
        let (ago, lasted) = (now.since(earlier.seen.1), earlier.seen.1.since(earlier.seen.0));
        let stays = match (&earlier.basis, &self.basis) {
            (Unknown, _) => false,
            (_, Unknown) => true,
            // The first to give up may have let go of what the others waited for.
            (Stall { .. } | Cycle, Stall { .. } | Cycle) => {
                ago < tuning::TOGETHER && earlier.weight() > self.weight()
            }
            (_, Stall { .. } | Cycle) => false,
            // The backlog that a fault or a burst leaves looks like demand while it drains.
            (Stall { .. } | Cycle, _) => ago <= waited / 2,
            (Burst, Demand { .. }) => true,
            (Demand { .. }, Burst) => lasted >= tuning::STEADY_AFTER,
            (Demand { .. }, Demand { .. }) | (Burst, Burst) => {
                return Self { seen: (earlier.seen.0, now), ..self };
            }
        };
        if stays { earlier.clone() } else { self }
    }

    /// Of two with as many slots and one kind of root, the one that knows more weighs more.
    fn weight(&self) -> (&Basis, bool, bool) {
        let evidence = &self.cause.evidence;
        (&self.basis, evidence.server.is_some(), evidence.statement.is_some())
    }

    /// For the caller that timed out, on whose thread no symbol may be looked up.
    pub(crate) fn diagnosis(&self, counts: Counts) -> Diagnosis {
        Diagnosis {
            cause: self.cause.kind,
            site: self.cause.origin.site(Lookup::KnownOnly),
            message: self.cause.message.clone(),
            advice: self.cause.advice.clone(),
            counts,
            holders: self.cause.evidence.holders.clone(),
        }
    }
}

/// Why an acquire timed out.
#[derive(Debug, Clone, PartialEq)]
pub struct Diagnosis {
    /// [`Kind::Unknown`] when the evidence does not decide.
    pub cause: Kind,
    /// The line to change.
    pub site: Site,
    /// The cause, in words.
    pub message: String,
    /// What to change.
    pub advice: String,
    /// The pool at that moment, with the caller still waiting.
    pub counts: Counts,
    /// Its holders by site.
    pub holders: Vec<HolderGroup>,
}
