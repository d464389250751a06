//! One thing that the watchdog has to say.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Counts, Frame, Kind, LastUse, Owner, Parked, Phase, ServerView, Severity, Site, Span,
    Statement, TraceContext, Unparked,
};

/// A problem, the line to blame and what to change. One JSON line in a report file.
///
/// `Display` prints it as a diagnostic of several lines, safe for a terminal.
///
/// ```
/// # use poolscope_instrument as poolscope;
/// use poolscope::{Finding, Kind, model::Site};
///
/// let line = r#"{"version":1,"kind":"long-hold","severity":"warning","pool":"orders",
///     "message":"held for 31s","advice":"drop it sooner",
///     "site":{"file":"src/orders.rs","line":41},"stack":[]}"#;
/// let finding: Finding = serde_json::from_str(line)?;
/// assert_eq!((finding.kind, &finding.site), (Kind::LongHold, &Site::new("src/orders.rs", 41)));
/// assert!(finding.to_string().starts_with("warning[long-hold]: held for 31s"));
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    /// [`FORMAT_VERSION`](super::FORMAT_VERSION).
    pub version: u32,
    /// What happened.
    pub kind: Kind,
    /// How much it matters.
    pub severity: Severity,
    /// The pool's name.
    pub pool: String,
    /// What happened, in a sentence.
    pub message: String,
    /// What to change.
    pub advice: String,
    /// The line to change.
    pub site: Site,
    /// The calls that led to `site`, from that line outwards.
    pub stack: Arc<[Frame]>,
    /// Why callers wait. A timeout always has one, which may be [`Kind::Unknown`].
    /// `waiting`, `slow-acquire` and `no-idle` have one where it is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<Kind>,
    /// The `id` of an earlier report with the same line and remedy. The log then shows this one briefly.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub explained_by: Option<u64>,
    /// Shared by all reports about one problem at one site, within a process.
    #[serde(default)]
    pub id: u64,
    /// Whether this report is the first with its `id`, a later one or the closing one.
    #[serde(default)]
    pub status: Status,
    /// Occurrences so far under this `id`: the latest report has the true total.
    #[serde(default)]
    pub count: u64,
    /// When it was raised, in milliseconds since the Unix epoch.
    #[serde(default)]
    pub time_ms: u64,
    /// The process that raised it.
    #[serde(default)]
    pub pid: u32,
    /// The folder that relative files start from, where it is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source_root: Option<String>,
    /// What was seen.
    #[serde(default)]
    pub evidence: Evidence,
}

named_enum! {
    /// The place of a report among those that share its id.
    Status {
        /// The first report.
        #[default]
        New = "new",
        /// The problem is over.
        Ended = "ended",
        /// The problem lasts, or happened again.
        #[serde(other)]
        Repeated = "repeated",
    }
}

/// What a finding rests on. Each kind fills the fields that apply to it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Evidence {
    /// How long the checkout has been held.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held_ms: Option<u64>,
    /// How long the caller waited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waited_ms: Option<u64>,
    /// How long the condition has lasted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lasted_ms: Option<u64>,
    /// The threshold that was passed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threshold_ms: Option<u64>,
    /// The holder or caller.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner: Option<Owner>,
    /// The handler or job that the hold serves, such as `shop::orders::pay`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entry: Option<String>,
    /// The holder's span.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span: Option<Span>,
    /// The holder's trace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceContext>,
    /// The holder's last use of the connection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_use: Option<LastUse>,
    /// The awaits at which the blamed holder is suspended, its own first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parked: Vec<Parked>,
    /// For `held-across-wait`: how long that wait took in this run, on average, in microseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parked_us: Option<u64>,
    /// Why there are none, where that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unparked: Option<Unparked>,
    /// Its running or last statement.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statement: Option<Statement>,
    /// What the database server says about the holder's session.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server: Option<ServerView>,
    /// The sessions that it waits for, each blocked by the next. The last is the root blocker.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub blockers: Vec<ServerView>,
    /// The pool's counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counts: Option<Counts>,
    /// The holders by site, those with the most slots first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub holders: Vec<HolderGroup>,
    /// Other lines that take part: an outer checkout, the steps of a cycle, a caller that gave up.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub related: Vec<Related>,
    /// The last error from connecting.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Failed attempts to connect since the last success.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attempts: Option<u64>,
    /// The phase that a slot is stuck in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<Phase>,
    /// What the pool did about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<String>,
    /// Acquires begun per second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arrivals_per_second: Option<f64>,
    /// The mean hold time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_hold_ms: Option<f64>,
    /// A maximum size that would meet the demand.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suggested_size: Option<usize>,
    /// How many pools the line has built.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pools: Option<usize>,
    /// Their maximum sizes, summed. For `held-across-wait`, the pool's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capacity: Option<usize>,
}

impl Evidence {
    /// For the exporters, which in a woven program have no `serde` in common with this crate.
    #[doc(hidden)]
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    /// What tells a hazard from others of its `kind` at the same site: its await, or its cycle's acquires.
    #[doc(hidden)]
    pub fn hazard_lines(&self, kind: Kind) -> Vec<Site> {
        match kind {
            Kind::HeldAcrossWait => self.parked.iter().take(1).map(|it| it.site.clone()).collect(),
            Kind::LockOrder => self.related.iter().map(|it| it.site.clone()).collect(),
            _ => Vec::new(),
        }
    }
}

/// The current holders that checked out at one site.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct HolderGroup {
    /// The checkout.
    pub site: Site,
    /// How many connections they hold.
    pub count: usize,
    /// The age of the oldest.
    pub oldest_ms: u64,
}

/// A second line that a finding points at.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Related {
    /// Its part in the problem, in words.
    pub label: String,
    /// The line.
    pub site: Site,
    /// The calls that led to it.
    pub stack: Arc<[Frame]>,
}
