//! The two kinds of line in a recording, and their limits.

use serde::{Deserialize, Serialize};

pub(super) const FORMAT: &str = "poolscope-recording";
pub(super) const VERSION: u32 = 1;
pub(super) const MAX_RECORD_MIB: usize = 64;
pub(super) const MAX_RECORD_BYTES: usize = MAX_RECORD_MIB << 20;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) format: String,
    pub(super) version: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Record<S> {
    /// Whether the snapshot stands alone, or adds to those before it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) whole: bool,
    pub(super) snapshot: S,
}
