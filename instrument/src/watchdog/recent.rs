//! The latest findings, as a snapshot shows them, and the count of those that were dropped.

use std::collections::{HashMap, VecDeque};

use crate::{
    model::{Finding, Status},
    process::{Mutex, PerProcess},
};

/// Findings that a snapshot carries.
pub(crate) const MAX_RECENT: usize = 256;

#[derive(Default)]
struct Recent {
    findings: VecDeque<Finding>,
    active: Vec<u64>,
    dropped: u64,
}

fn recent() -> &'static Mutex<Recent> {
    static RECENT: PerProcess<Mutex<Recent>> = PerProcess::new();
    RECENT.get_or_init(Mutex::default)
}

pub(super) fn remember(finding: &Finding) {
    let recent = &mut recent().lock().findings;
    let earlier = recent.iter().position(|other| other.id == finding.id);
    let mut finding = finding.clone();
    match earlier.and_then(|index| recent.remove(index)) {
        // Someone who looks only afterwards still wants to know what it was.
        Some(earlier) if finding.status == Status::Ended => {
            finding.message = format!("{}; before that, {}", finding.message, earlier.message);
            finding.advice = earlier.advice;
        }
        None if recent.len() == MAX_RECENT => drop(recent.pop_front()),
        _ => {}
    }
    recent.push_back(finding);
}

/// Adds what the server said after the finding was made.
pub(crate) fn amend(finding: &Finding) {
    let is_this = |other: &&mut Finding| (other.id, other.time_ms) == (finding.id, finding.time_ms);
    if let Some(remembered) = recent().lock().findings.iter_mut().find(is_this) {
        remembered.evidence.server = finding.evidence.server.clone();
        remembered.advice = finding.advice.clone();
    }
}

pub(super) fn set_active(ids: Vec<u64>) {
    recent().lock().active = ids;
}

/// Reports come at growing intervals; a snapshot should not wait for one to have the true count.
pub(super) fn update_counts(counts: &HashMap<u64, u64>) {
    for finding in &mut recent().lock().findings {
        finding.count = counts.get(&finding.id).copied().unwrap_or(finding.count);
    }
}

/// The latest report of each recent finding, and the ids of those that still hold.
pub(super) fn findings() -> (Vec<Finding>, Vec<u64>) {
    let recent = recent().lock();
    (recent.findings.iter().cloned().collect(), recent.active.clone())
}

pub(crate) fn count_dropped(count: u64) {
    if count > 0 {
        recent().lock().dropped += count;
    }
}

pub(super) fn dropped() -> u64 {
    recent().lock().dropped
}
