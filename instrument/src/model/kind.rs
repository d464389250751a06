//! What a finding is about, and how much it matters.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

/// What happened.
///
/// ```
/// # use poolscope_instrument::Kind;
/// assert_eq!("long-hold".parse(), Ok(Kind::LongHold));
/// assert_eq!(Kind::NestedAcquire.to_string(), "nested-acquire");
/// ```
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// A checkout outlived its threshold.
    LongHold,
    /// A checkout was still held at exit, at the end of a close, or when it was reclaimed.
    NeverReturned,
    /// An owner asked for a second connection while it kept the first.
    NestedAcquire,
    /// Every slot belongs to an owner that is itself waiting.
    Deadlock,
    /// A connection came back inside a transaction, or its holder panicked.
    DirtyReturn,
    /// Callers wait because connecting fails.
    ConnectFailing,
    /// A connect, health check or return hangs.
    StuckSlot,
    /// A runtime that the pool depends on stopped polling.
    BlockedRuntime,
    /// Connections outlived the runtime that opened them.
    RuntimeGone,
    /// Turnover is healthy, but demand is above capacity.
    Undersized,
    /// One line has built many live pools for one target.
    DuplicatePools,
    /// The pool has had waiters without a break.
    Waiting,
    /// An acquire took long.
    SlowAcquire,
    /// A pool at its maximum has had nothing idle for a long time.
    NoIdle,
    /// An acquire gave up.
    Timeout,
    /// A hazard: a connection was kept while its holder awaited something other than its server.
    HeldAcrossWait = 16,
    /// A hazard: a pool and another pool, or a lock, were taken in both orders.
    LockOrder,
    /// A hazard: a guard outlasted the task that took it, and nobody went on to use it.
    OutlivesTask,
    /// As a cause: the evidence does not decide. Also any kind from a later version.
    #[default]
    // Last for serde, but with the number that it was released with.
    #[serde(other)]
    Unknown = 15,
}

impl Kind {
    /// Every kind that a finding can have, which [`Unknown`](Self::Unknown) is not.
    pub const ALL: &'static [Self] = &[
        Self::LongHold,
        Self::NeverReturned,
        Self::NestedAcquire,
        Self::Deadlock,
        Self::DirtyReturn,
        Self::ConnectFailing,
        Self::StuckSlot,
        Self::BlockedRuntime,
        Self::RuntimeGone,
        Self::Undersized,
        Self::DuplicatePools,
        Self::Waiting,
        Self::SlowAcquire,
        Self::NoIdle,
        Self::Timeout,
        Self::HeldAcrossWait,
        Self::LockOrder,
        Self::OutlivesTask,
    ];

    /// The name used in reports, labels and flags, such as `long-hold`.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::LongHold => "long-hold",
            Self::NeverReturned => "never-returned",
            Self::NestedAcquire => "nested-acquire",
            Self::Deadlock => "deadlock",
            Self::DirtyReturn => "dirty-return",
            Self::ConnectFailing => "connect-failing",
            Self::StuckSlot => "stuck-slot",
            Self::BlockedRuntime => "blocked-runtime",
            Self::RuntimeGone => "runtime-gone",
            Self::Undersized => "undersized",
            Self::DuplicatePools => "duplicate-pools",
            Self::Waiting => "waiting",
            Self::SlowAcquire => "slow-acquire",
            Self::NoIdle => "no-idle",
            Self::Timeout => "timeout",
            Self::HeldAcrossWait => "held-across-wait",
            Self::LockOrder => "lock-order",
            Self::OutlivesTask => "outlives-task",
            Self::Unknown => "unknown",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A name that is not one of [`Kind::ALL`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UnknownKind(String);

impl fmt::Display for UnknownKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = Kind::ALL.iter().map(|kind| kind.as_str()).collect();
        write!(f, "{:?} is not a kind of finding; the kinds are {}", self.0, names.join(", "))
    }
}

impl std::error::Error for UnknownKind {}

impl FromStr for Kind {
    type Err = UnknownKind;

    /// Takes any letter case, with hyphens, underscores or neither.
    fn from_str(text: &str) -> Result<Self, UnknownKind> {
        let letters = |name: &str| name.replace(['-', '_', ' '], "").to_ascii_lowercase();
        let wanted = letters(text);
        let found = Self::ALL.iter().find(|kind| letters(kind.as_str()) == wanted);
        found.copied().ok_or_else(|| UnknownKind(text.to_owned()))
    }
}

/// How much a finding matters, in rising order.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// Suspected, harmless or over.
    #[default]
    Info,
    /// Seen, and worth a change.
    Warning,
    /// Callers are failing, or cannot go on.
    Critical,
}

impl Severity {
    /// The name used in reports and labels.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kind_has_one_name_in_json_text_and_flags() {
        for &kind in Kind::ALL {
            assert_eq!(serde_json::to_value(kind).unwrap(), kind.as_str());
            assert_eq!(kind.as_str().parse(), Ok(kind));
        }
        assert_eq!(" Long_Hold".parse(), Ok(Kind::LongHold));
    }

    #[test]
    fn the_released_kinds_keep_their_numbers() {
        assert_eq!([Kind::Timeout, Kind::Unknown].map(|kind| kind as u8), [14, 15]);
    }

    #[test]
    fn a_kind_from_a_later_version_reads_as_unknown() {
        let kind: Kind = serde_json::from_str(r#""sunspots""#).unwrap();
        assert_eq!(kind, Kind::Unknown);
    }
}
