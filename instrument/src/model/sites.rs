//! Where a pool's slot time has gone, by line and by handler.

use serde::{Deserialize, Serialize};

use super::{Histogram, Site, StackId};

/// All checkouts from one line.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SiteStats {
    /// The line. Past a pool's limit of stacks, the rest count under the file `other`.
    pub site: Site,
    /// Its busiest stack.
    pub stack: StackId,
    /// How many checkouts it has made.
    pub checkouts: u64,
    /// How many of them are out now.
    pub holders: usize,
    /// How many callers wait there now.
    pub waiting: usize,
    /// All its hold times summed, the unfinished ones too.
    pub slot_ns: u64,
    /// The part of `slot_ns` that went on waiting for statements; the rest was spent elsewhere.
    /// `None` outside `poolscope run`, and for a driver whose statements are not seen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub database_ns: Option<u64>,
    /// The awaits that the time elsewhere went on, the longest first. Known only with hazards on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub awaits: Vec<AwaitStats>,
    /// The same figures for each handler or job that it serves, the busiest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub entries: Vec<EntryStats>,
    /// Its finished hold times.
    pub hold: Histogram,
}

/// The time that the holders from one line have spent at one `.await`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AwaitStats {
    /// Its line.
    pub site: Site,
    /// What it waits on, as in [`Parked::on`](super::Parked::on).
    pub on: String,
    /// All its waits summed.
    pub waited_ns: u64,
}

/// The holds from one line that have served one handler or job.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct EntryStats {
    /// Its function, such as `shop::orders::pay`.
    pub entry: String,
    /// How many checkouts it has made there.
    pub checkouts: u64,
    /// As [`SiteStats::slot_ns`].
    pub slot_ns: u64,
    /// As [`SiteStats::database_ns`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub database_ns: Option<u64>,
    /// Its finished hold times.
    pub hold: Histogram,
    /// How long its checkouts had to wait.
    pub wait: Histogram,
    /// Its 16 statements with the most time, the longest first. Known only under `poolscope run`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub statements: Vec<StatementStats>,
    /// As [`SiteStats::awaits`].
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub awaits: Vec<AwaitStats>,
}

/// The time that holders have waited for one statement.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct StatementStats {
    /// As [`Statement::text`](super::Statement::text).
    pub text: String,
    /// How often it has begun.
    pub runs: u64,
    /// All its runs summed.
    pub database_ns: u64,
}
