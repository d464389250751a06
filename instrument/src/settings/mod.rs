//! What the environment and the program have chosen.

mod built_in;
pub(crate) mod environment;
mod thresholds;
pub(crate) mod variables;

pub(crate) use thresholds::Thresholds;
pub use thresholds::{Threshold, set_threshold};
