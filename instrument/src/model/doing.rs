//! What a holder is doing: where its task is suspended, and its statement.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::place::{Frame, Site};

/// An `.await` at which a holder's task is suspended. Known only under `poolscope run`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Parked {
    /// Its line.
    pub site: Site,
    /// What it waits on, in words: `a timer`, `a socket`, `the database` and so on.
    pub on: String,
    /// The chain of awaits, from that line outwards.
    pub stack: Arc<[Frame]>,
}

named_enum! {
    /// Why a holder has no await of its own to show.
    Unparked {
        /// Its task is suspended, and nothing can wake it.
        Unwakeable = "unwakeable",
        /// Its task is in code that does not yield.
        Busy = "busy",
        /// The function that kept the guard has returned.
        MovedOn = "moved-on",
        /// It was taken under a combinator, such as `buffered`, which its task is not awaiting now.
        /// What is given as parked is then the task's own await.
        SetAside = "set-aside",
        /// The task that last had the guard has ended.
        TaskEnded = "task-ended",
        /// A reason that this version does not know.
        #[default]
        #[serde(other)]
        Unknown = "unknown",
    }
}

/// A holder's running or last statement.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Statement {
    /// With `?` for each literal and no comments. `…` stands for what may be a value, or is past about 300 bytes.
    pub text: String,
    /// Whether the holder waits for the server's answer.
    pub running: bool,
    /// How long ago it began, or if it is over, ended.
    pub since_ms: u64,
    /// Whether it has rows that the holder has not asked for yet.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_unread_rows: bool,
    /// Whether the connection is inside a transaction.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub in_transaction: bool,
}
