//! A pool's slots, by phase.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A pool's slots by phase, which sum to `total`, and its waiters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counts {
    /// The most slots that it may have; `None` for no limit.
    pub max: Option<usize>,
    /// All its slots.
    pub total: usize,
    /// Connections ready to be handed out.
    pub idle: usize,
    /// Connections checked out.
    pub held: usize,
    /// Callers waiting for a connection.
    pub waiting: usize,
    /// Connections being opened.
    pub connecting: usize,
    /// Connections under a health check.
    pub validating: usize,
    /// Connections on their way back.
    pub returning: usize,
    /// Connections being closed.
    pub closing: usize,
    /// Connections checked out by code that was handed the upstream pool.
    pub untracked: usize,
}

impl Counts {
    /// How many slots are in `phase`.
    pub fn in_phase(&self, phase: Phase) -> usize {
        match phase {
            Phase::Connecting => self.connecting,
            Phase::Validating => self.validating,
            Phase::Idle => self.idle,
            Phase::Held => self.held,
            Phase::Returning => self.returning,
            Phase::Closing => self.closing,
            Phase::Untracked => self.untracked,
        }
    }
}

impl fmt::Display for Counts {
    /// Such as `10 of 10 open: 9 held, 0 idle, 1 connecting; 3 waiting`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.max {
            Some(max) if max >= self.total => write!(f, "{} of {max} open", self.total)?,
            Some(max) => write!(f, "{} open, shrinking to {max}", self.total)?,
            None => write!(f, "{} open", self.total)?,
        }
        write!(f, ": {} held, {} idle", self.held, self.idle)?;
        for &phase in Phase::ALL {
            let count = self.in_phase(phase);
            if count > 0 && !matches!(phase, Phase::Held | Phase::Idle) {
                write!(f, ", {count} {phase}")?;
            }
        }
        write!(f, "; {} waiting", self.waiting)
    }
}

named_enum! {
    /// What a slot is doing.
    Phase {
        /// Its connection is being opened.
        Connecting = "connecting",
        /// Its connection is under a health check.
        Validating = "validating",
        /// It is ready to be handed out.
        Idle = "idle",
        /// It is checked out.
        Held = "held",
        /// It is on its way back.
        Returning = "returning",
        /// Its connection is being closed.
        Closing = "closing",
        /// It is in use where poolscope cannot see.
        #[default]
        #[serde(other)]
        Untracked = "untracked",
    }
}
