//! The recording format, which `docs/recording.md` describes.
//!
//! A header line, then one JSON record a line, compressed with Zstandard. Most records hold only what is
//! new, as on the live socket; a whole one at intervals makes seeking quick.

mod decode;
mod frames;
mod lines;
mod reader;
mod records;
mod writer;

#[cfg(test)]
mod tests;

pub(crate) use reader::Recording;
pub(crate) use records::{Records, is_a_recording};
pub(crate) use writer::{Packing, Writer};
