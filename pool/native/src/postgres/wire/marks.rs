//! The comments by which the pool knows its own statements in the stream.

/// Starts the pool's own statements, so that they are not taken for a holder's.
pub(in crate::postgres) const OURS: &str = "/* poolscope */";

/// Ends a helper's transaction control. A mark in the stream keeps its place among the requests
/// that the driver has queued, as a flag beside the stream would not.
pub(in crate::postgres) const HELPERS: &str = "/* poolscope helper */";
