//! Looks at every pool ten times a second, runs the rules and paces their findings.

mod diagnoses;
pub(crate) mod guests;
mod history;
mod probing;
mod questions;
pub(crate) mod recent;
pub(crate) mod registry;
pub mod retired;
mod round;
mod sample;
mod sites;
mod snapshot;
mod stories;
mod tracker;
mod watched;

pub(crate) use round::{Report, Watchdog};
pub(crate) use sample::{ask_upstreams, keep_sampling};
pub use snapshot::{Detail, snapshot, snapshot_with};
pub use watched::Upstream;
pub(crate) use watched::Watched;
