//! How each kind of finding is treated.

use super::{Kind, Severity};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Policy {
    /// Where it is more than suspected.
    pub(crate) severity: Severity,
    pub(crate) pacing: Pacing,
    check: Check,
}

/// How its reports are grouped, and whether they are closed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pacing {
    /// It lasts, for a whole pool, and its end is told in these words.
    PoolCondition(&'static str),
    /// The same, for each line apart.
    LineCondition(&'static str),
    /// It happens to a caller that waits, for a cause at some line.
    Symptom,
    /// It happens at a line, and will again. It stays in the pool's verdict for a while.
    Fault,
    /// It is a fault in the program's structure, which need not have done any harm yet.
    Hazard,
}

/// What `poolscope check` does with it by default.
#[derive(Debug, Clone, Copy)]
enum Check {
    Fails,
    Prints,
}

impl Kind {
    pub(crate) const fn policy(self) -> Policy {
        use Check::*;
        use Pacing::*;
        use Severity::*;
        #[rustfmt::skip]
        let (severity, check, pacing) = match self {
            Self::LongHold       => (Warning,  Fails,  LineCondition("the hold no longer counts as long")),
            Self::NeverReturned  => (Warning,  Fails,  Fault),
            Self::NestedAcquire  => (Warning,  Fails,  Fault),
            Self::Deadlock       => (Critical, Fails,  PoolCondition("the deadlock is broken")),
            Self::DirtyReturn    => (Warning,  Fails,  Fault),
            Self::ConnectFailing => (Critical, Prints, PoolCondition("connecting no longer fails")),
            Self::StuckSlot      => (Warning,  Prints, PoolCondition("no slot is stuck any more")),
            Self::BlockedRuntime => (Warning,  Prints, PoolCondition("the runtime no longer holds up the pool")),
            Self::RuntimeGone    => (Warning,  Prints, Fault),
            Self::Undersized     => (Warning,  Prints, PoolCondition("demand no longer keeps callers waiting")),
            Self::DuplicatePools => (Warning,  Prints, PoolCondition("the line has fewer pools again")),
            Self::Waiting        => (Warning,  Prints, PoolCondition("the wait is over")),
            Self::SlowAcquire    => (Warning,  Prints, Symptom),
            Self::NoIdle         => (Warning,  Prints, PoolCondition("the pool is no longer stuck at its maximum")),
            Self::Timeout        => (Critical, Fails,  Symptom),
            Self::HeldAcrossWait => (Warning,  Prints, Hazard),
            Self::LockOrder      => (Warning,  Prints, Hazard),
            Self::OutlivesTask   => (Warning,  Prints, Hazard),
            Self::Unknown        => (Warning,  Prints, Symptom),
        };
        Policy { severity, pacing, check }
    }

    /// Whether it is a fault in the program's structure, which need not have done any harm yet.
    pub const fn is_hazard(self) -> bool {
        matches!(self.policy().pacing, Pacing::Hazard)
    }

    #[doc(hidden)]
    pub const fn fails_check_by_default(self) -> bool {
        matches!(self.policy().check, Check::Fails)
    }

    /// `None` for something that happens, and has no end.
    pub(crate) const fn closing_words(self) -> Option<&'static str> {
        match self.policy().pacing {
            Pacing::PoolCondition(words) | Pacing::LineCondition(words) => Some(words),
            Pacing::Symptom | Pacing::Fault | Pacing::Hazard => None,
        }
    }
}
