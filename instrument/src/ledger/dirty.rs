//! The reasons for a `dirty-return`.

/// What was wrong with a connection when it came back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum DirtyReason {
    /// It was inside a transaction.
    OpenTransaction,
    /// Its session's settings were changed.
    ChangedSession,
    /// Its holder panicked.
    Panicked,
    /// It has a lock that lasts for its session.
    SessionLock,
    /// Taking such a lock was cancelled, which does not keep the server from granting it.
    CancelledLock,
    /// Its `BEGIN` was cancelled on the way.
    CancelledBegin,
}
