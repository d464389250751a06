//! What a rule concludes, before it is grouped and reported.

use super::{groups::holder_groups, parked};
use crate::{
    clock::{millis, wall_ms},
    ledger::view::{HoldView, PoolView},
    model::{Evidence, FORMAT_VERSION, Finding, Kind, Related, Severity},
    stack::{self, Lookup, Origin},
};

/// Sites that a finding lists as holding the pool.
const LISTED_GROUPS: usize = 5;

#[derive(Debug, Clone)]
pub(crate) struct Problem {
    pub(crate) kind: Kind,
    pub(crate) severity: Severity,
    pub(crate) cause: Option<Kind>,
    /// What to blame.
    pub(crate) origin: Origin,
    pub(crate) message: String,
    pub(crate) advice: String,
    pub(crate) evidence: Evidence,
    pub(crate) related: Vec<(String, Origin)>,
    /// The session to ask the server about.
    pub(crate) session: Option<i64>,
    /// New cases since the last tick. `None` for a condition, which counts once when it begins.
    pub(crate) occurrences: Option<u64>,
    /// False while it has lasted long enough to explain a timeout, but not to be reported.
    pub(crate) is_reportable: bool,
    /// A condition that began and ended between two ticks.
    pub(crate) is_over: bool,
}

impl Problem {
    pub(super) fn new(
        kind: Kind,
        origin: Origin,
        message: String,
        advice: impl Into<String>,
    ) -> Self {
        Self {
            kind,
            severity: kind.policy().severity,
            cause: None,
            origin,
            message,
            advice: advice.into(),
            evidence: Evidence::default(),
            related: Vec::new(),
            session: None,
            occurrences: None,
            is_reportable: true,
            is_over: false,
        }
    }

    pub(super) fn with_hold(mut self, hold: &HoldView) -> Self {
        self.evidence.held_ms = Some(millis(hold.age));
        self.evidence.owner = Some(hold.owner);
        self.evidence.span = hold.caller.span();
        self.evidence.trace = hold.caller.trace.context();
        self.evidence.last_use = hold.last_use();
        self
    }

    pub(super) fn with_doing(mut self, pool: &PoolView, hold: &HoldView, lookup: Lookup) -> Self {
        (self.evidence.parked, self.evidence.unparked) = parked::whereabouts(pool, hold, lookup);
        self.evidence.statement = pool.statement_of(hold).cloned();
        self
    }

    pub(super) fn with_holders(mut self, pool: &PoolView, lookup: Lookup) -> Self {
        self.evidence.counts = Some(pool.counts);
        self.evidence.holders = holder_groups(&pool.holds, lookup);
        self.evidence.holders.truncate(LISTED_GROUPS);
        self
    }

    pub(super) fn only_suspected(self) -> Self {
        Self { severity: Severity::Info, ..self }
    }

    fn is_about_a_hold(&self) -> bool {
        self.kind.is_hazard() || self.evidence.held_ms.is_some()
    }

    pub(crate) fn finding(&self, pool: &str, lookup: Lookup) -> Finding {
        let related = self.related.iter().map(|(label, origin)| Related {
            label: label.clone(),
            stack: origin.frames(lookup),
            site: origin.site(lookup),
        });
        let mut evidence = self.evidence.clone();
        evidence.related.extend(related);
        evidence.entry = self.origin.entry(lookup).filter(|_| self.is_about_a_hold());
        Finding {
            version: FORMAT_VERSION,
            kind: self.kind,
            severity: self.severity,
            pool: pool.to_owned(),
            message: self.message.clone(),
            advice: self.advice.clone(),
            stack: self.origin.frames(lookup),
            site: self.origin.site(lookup),
            cause: self.cause,
            time_ms: wall_ms(),
            pid: std::process::id(),
            evidence,
            source_root: stack::source_root().map(str::to_owned),
            ..Finding::default()
        }
    }
}
