//! The recording format, which `docs/recording.md` describes.
//!
//! A header line, then one JSON record a line. Most records hold only what is
//! new, as on the live socket; a whole one at intervals makes seeking quick.

mod decode;
mod reader;
mod writer;

#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub(crate) use reader::Recording;
pub(crate) use writer::Recorder;

const FORMAT: &str = "poolscope-recording";
const VERSION: u32 = 1;
const MAX_RECORD_MIB: usize = 64;
const MAX_RECORD_BYTES: usize = MAX_RECORD_MIB << 20;

#[derive(Debug, Serialize, Deserialize)]
struct Header {
    format: String,
    version: u32,
}

#[derive(Debug, Serialize, Deserialize)]
struct Record<S> {
    /// Whether the snapshot stands alone, or adds to those before it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    whole: bool,
    snapshot: S,
}
