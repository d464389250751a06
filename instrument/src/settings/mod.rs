//! What the environment and the program have chosen.

pub(crate) mod environment;
mod thresholds;
pub(crate) mod variables;

pub(crate) use thresholds::Thresholds;
pub use thresholds::{Threshold, set_threshold};
