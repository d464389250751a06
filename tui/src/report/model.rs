//! What a report knows. Its JSON is these types.

use poolscope_instrument::model::{Finding, Site};
use serde::Serialize;

use super::{incidents::Incident, series::Series, usage::Usage};

pub(super) const VERSION: u32 = 1;

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub(super) version: u32,
    pub(super) processes: Vec<Process>,
    /// The one with the most slot time first, as are entries and lines.
    pub(super) pools: Vec<Pool>,
    /// The incidents in which callers had to wait or gave up, oldest first.
    pub(super) outages: Vec<Incident>,
    pub(super) warnings: Vec<Incident>,
    pub(super) hazards: Vec<Finding>,
    /// Outages, warnings and hazards past the limits.
    pub(super) left_out: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) against: Option<Comparison>,
    /// What `poolscope check` concluded, where this is of a test run.
    #[serde(skip)]
    pub(super) check: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
pub(super) struct Process {
    pub(super) name: String,
    pub(super) pid: u32,
    /// The time that its figures cover.
    pub(super) from_ms: u64,
    pub(super) to_ms: u64,
    pub(super) is_since_start: bool,
    #[serde(skip)]
    pub(super) built_ms: u64,
}

#[derive(Debug, Serialize)]
pub(super) struct Pool {
    pub(super) name: String,
    pub(super) library: String,
    pub(super) target: Option<String>,
    /// How many processes have it.
    pub(super) replicas: usize,
    /// The largest of their maxima, and their sum. `None` if one has no limit.
    pub(super) max: Option<usize>,
    pub(super) max_sum: Option<usize>,
    /// For how long a replica was watched, on average.
    pub(super) seconds: f64,
    pub(super) timeouts: u64,
    pub(super) cancelled: u64,
    #[serde(flatten)]
    pub(super) usage: Usage,
    pub(super) entries: Vec<Entry>,
    pub(super) sizing: Option<Sizing>,
    #[serde(skip)]
    pub(super) series: Series,
}

impl Pool {
    /// The acquires that timed out or were cancelled.
    pub(super) fn gave_up(&self) -> u64 {
        self.timeouts.saturating_add(self.cancelled)
    }
}

/// An endpoint or a job.
#[derive(Debug, Serialize)]
pub(super) struct Entry {
    pub(super) entry: String,
    #[serde(flatten)]
    pub(super) usage: Usage,
    pub(super) lines: Vec<Line>,
}

#[derive(Debug, Serialize)]
pub(super) struct Line {
    pub(super) site: Site,
    pub(super) function: Option<String>,
    #[serde(flatten)]
    pub(super) usage: Usage,
}

#[derive(Debug, Default, Serialize)]
pub(super) struct Sizing {
    pub(super) verdict: Verdict,
    /// The conclusion, and then its grounds and limits, a sentence or two each.
    pub(super) summary: Vec<String>,
    /// Of the busiest replica at its busiest.
    pub(super) acquires_per_second: Option<f64>,
    pub(super) mean_hold_ms: Option<f64>,
    /// For one replica.
    pub(super) size: Option<usize>,
    pub(super) size_without_waits: Option<usize>,
    pub(super) predictions: Vec<Prediction>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Verdict {
    #[default]
    TooLittleData,
    LargerWillNotHelp,
    TooSmall,
    LargeEnough,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub(super) struct Prediction {
    pub(super) size: usize,
    /// The share of callers that wait.
    pub(super) waiting: f64,
    /// Over all callers. `None` where the queue would grow without end.
    pub(super) mean_wait_ms: Option<f64>,
}

/// Each `before` is of the earlier run. What only one run has, has `None` for the other.
#[derive(Debug, Serialize)]
pub(super) struct Comparison {
    pub(super) outages: Change<usize>,
    pub(super) hazards: Change<usize>,
    pub(super) pools: Vec<PoolChange>,
}

#[derive(Debug, Serialize)]
pub(super) struct Change<T> {
    pub(super) before: T,
    pub(super) after: T,
}

#[derive(Debug, Serialize)]
pub(super) struct PoolChange {
    pub(super) name: String,
    pub(super) seconds: Change<Option<f64>>,
    /// Acquires that timed out or were cancelled.
    pub(super) gave_up: Change<Option<u64>>,
    pub(super) size_needed: Change<Option<usize>>,
    #[serde(flatten)]
    pub(super) usage: Change<Option<Usage>>,
    pub(super) entries: Vec<EntryChange>,
}

#[derive(Debug, Serialize)]
pub(super) struct EntryChange {
    pub(super) entry: String,
    #[serde(flatten)]
    pub(super) usage: Change<Option<Usage>>,
    pub(super) lines: Vec<LineChange>,
}

#[derive(Debug, Serialize)]
pub(super) struct LineChange {
    pub(super) site: Change<Option<Site>>,
    #[serde(flatten)]
    pub(super) usage: Change<Option<Usage>>,
}
