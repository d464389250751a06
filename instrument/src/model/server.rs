//! What the database server says of a session.

use serde::{Deserialize, Serialize};

use super::Site;

/// A session as the database server sees it.
///
/// ```
/// # use poolscope_instrument as poolscope;
/// use poolscope::model::{ServerActivity, ServerView};
///
/// let mut view = ServerView::default();
/// (view.session, view.activity, view.since_ms) = (41, ServerActivity::IdleInTransaction, 3_000);
/// assert_eq!(view.to_string(), "session 41 has been idle in a transaction for 3s");
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ServerView {
    /// The server's id of the session: on PostgreSQL, the backend's process id.
    pub session: i64,
    /// What the session is doing.
    pub activity: ServerActivity,
    /// For how long.
    pub since_ms: u64,
    /// The running or last statement, with `?` for each literal.
    pub statement: String,
    /// What the server says that it waits for, such as `Lock: relation` or `IO: DataFileRead`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wait_event: Option<String>,
    /// Its client's `application_name`, or else its user's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub application: Option<String>,
    /// The age of its transaction.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transaction_ms: Option<u64>,
    /// The sessions whose locks it waits for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub blocked_by: Vec<i64>,
    /// Where those of them that belong to this pool were checked out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub blocked_by_sites: Vec<Site>,
}

named_enum! {
    /// What a session is doing on the server.
    ServerActivity {
        /// Nothing, outside any transaction.
        Idle = "idle",
        /// Nothing, inside a transaction.
        IdleInTransaction = "idle-in-transaction",
        /// Running a statement.
        Running = "running",
        /// Waiting for a lock.
        Blocked = "blocked",
        /// The server does not say.
        #[default]
        #[serde(other)]
        Unknown = "unknown",
    }
}
