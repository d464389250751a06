//! Gathers the reports about one line, close in time, into one incident with one explanation.

use std::collections::{BTreeMap, HashMap};

use poolscope_instrument::model::{Finding, Kind, Severity, Site, Snapshot, Status};
use serde::Serialize;

/// After this long with no report, trouble at the same line is a new incident.
const QUIET_MS: u64 = 60_000;
/// Of incidents, and of hazards.
const MAX_KEPT: usize = 100;
const MAX_EVENTS: usize = 12;
const MAX_REMEMBERED: usize = 10_000;

#[derive(Debug, Serialize)]
pub(super) struct Incident {
    pub(super) from_ms: u64,
    pub(super) to_ms: u64,
    /// The report that explains it best.
    pub(super) finding: Finding,
    /// How often each kind occurred.
    pub(super) counts: BTreeMap<Kind, u64>,
    /// When each kind began and ended.
    pub(super) timeline: Vec<Event>,
}

#[derive(Debug, Serialize)]
pub(super) struct Event {
    pub(super) time_ms: u64,
    pub(super) kind: Kind,
    pub(super) status: Status,
    pub(super) message: String,
}

/// The last report under one id.
#[derive(Clone, Copy)]
struct Seen {
    report: (u64, Status, u64),
    incident: Option<usize>,
}

#[derive(Default)]
pub(super) struct Incidents {
    all: Vec<Incident>,
    hazards: BTreeMap<(Site, Kind, Vec<Site>), Finding>,
    /// By the index of the process, and the finding's id.
    seen: HashMap<(usize, u64), Seen>,
    left_out: u64,
}

impl Incident {
    /// Whether callers suffered.
    pub(super) fn is_outage(&self) -> bool {
        use Kind::*;
        self.counts
            .keys()
            .any(|kind| matches!(kind, Timeout | Waiting | SlowAcquire | NoIdle | Deadlock))
    }

    /// Where none is known, the kind of the report itself.
    pub(super) fn cause(&self) -> Kind {
        self.finding.cause.filter(|&cause| cause != Kind::Unknown).unwrap_or(self.finding.kind)
    }

    fn add(&mut self, finding: &Finding, occurrences: u64) {
        let weight = |it: &Finding| {
            (it.status != Status::Ended, !it.evidence.parked.is_empty(), it.severity)
        };
        if weight(finding) > weight(&self.finding) {
            self.finding = finding.clone();
        }
        (self.from_ms, self.to_ms) =
            (self.from_ms.min(began_ms(finding)), self.to_ms.max(finding.time_ms));
        let count = self.counts.entry(finding.kind).or_default();
        *count = count.saturating_add(occurrences);
        let is_ended = finding.status == Status::Ended;
        let alike = self
            .timeline
            .iter()
            .position(|it| (it.kind, it.status == Status::Ended) == (finding.kind, is_ended));
        // Of each kind, the first report and the last ending are shown.
        match alike {
            Some(index) if is_ended => _ = self.timeline.remove(index),
            None if self.timeline.len() < MAX_EVENTS => {}
            _ => return,
        }
        // What follows is the explanation again.
        let separator = if is_ended { "; " } else { ": " };
        let news =
            finding.message.split_once(separator).filter(|_| is_ended || finding.cause.is_some());
        let message = news.map_or(&*finding.message, |(news, _)| news).to_owned();
        self.timeline.push(Event {
            time_ms: finding.time_ms,
            kind: finding.kind,
            status: finding.status,
            message,
        });
    }
}

fn began_ms(finding: &Finding) -> u64 {
    let it = &finding.evidence;
    finding.time_ms.saturating_sub(it.lasted_ms.or(it.waited_ms).or(it.held_ms).unwrap_or(0))
}

impl Incidents {
    pub(super) fn add_snapshot(&mut self, process: usize, snapshot: &Snapshot) {
        // An ending names no cause of its own, so it follows the others.
        let (ended, others): (Vec<_>, Vec<_>) =
            snapshot.findings.iter().partition(|it| it.status == Status::Ended);
        others.into_iter().chain(ended).for_each(|finding| self.add(process, finding));
        for id in &snapshot.active_findings {
            if let Some(index) = self.seen.get(&(process, *id)).and_then(|seen| seen.incident) {
                self.all[index].to_ms = self.all[index].to_ms.max(snapshot.time_ms);
            }
        }
    }

    pub(super) fn add(&mut self, process: usize, finding: &Finding) {
        let (key, report) =
            ((process, finding.id), (finding.time_ms, finding.status, finding.count));
        let earlier = self.seen.get(&key).copied();
        if earlier.is_some_and(|it| it.report == report) {
            return;
        }
        let incident = match (finding.status, earlier) {
            (Status::Ended, Some(earlier)) => earlier.incident,
            _ if finding.severity == Severity::Info && finding.status != Status::Ended => None,
            _ if finding.kind.is_hazard() => {
                self.add_hazard(finding, earlier.is_none());
                None
            }
            _ => self.incident_of(finding, earlier.is_none()),
        };
        if let Some(index) = incident {
            let counted = earlier.map_or(0, |it| it.report.2);
            self.all[index].add(finding, finding.count.max(1).saturating_sub(counted));
        }
        if self.seen.len() == MAX_REMEMBERED {
            self.seen.retain(|_, seen| seen.report.0.saturating_add(QUIET_MS) > finding.time_ms);
        }
        if self.seen.len() < MAX_REMEMBERED {
            self.seen.insert(key, Seen { report, incident });
        }
    }

    fn incident_of(&mut self, finding: &Finding, is_new: bool) -> Option<usize> {
        let from_ms = began_ms(finding);
        let is_part_of = |it: &Incident| {
            (&it.finding.pool, &it.finding.site) == (&finding.pool, &finding.site)
                && from_ms <= it.to_ms.saturating_add(QUIET_MS)
                && it.from_ms <= finding.time_ms.saturating_add(QUIET_MS)
        };
        self.all.iter().rposition(is_part_of).or_else(|| {
            if self.all.len() == MAX_KEPT {
                self.left_out += u64::from(is_new);
                return None;
            }
            let (counts, timeline) = Default::default();
            self.all.push(Incident {
                from_ms,
                to_ms: finding.time_ms,
                finding: finding.clone(),
                counts,
                timeline,
            });
            Some(self.all.len() - 1)
        })
    }

    fn add_hazard(&mut self, finding: &Finding, is_new: bool) {
        let key = (finding.site.clone(), finding.kind, finding.evidence.hazard_lines(finding.kind));
        if self.hazards.len() < MAX_KEPT || self.hazards.contains_key(&key) {
            self.hazards.insert(key, finding.clone());
        } else {
            self.left_out += u64::from(is_new);
        }
    }

    /// The incidents, oldest first; the hazards; and how many of either were past the limit.
    pub(super) fn finish(mut self) -> (Vec<Incident>, Vec<Finding>, u64) {
        self.all.sort_by_key(|incident| incident.from_ms);
        self.all
            .iter_mut()
            .for_each(|incident| incident.timeline.sort_by_key(|event| event.time_ms));
        (self.all, self.hazards.into_values().collect(), self.left_out)
    }
}
