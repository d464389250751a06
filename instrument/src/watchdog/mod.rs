//! Looks at every pool ten times a second, runs the rules and paces their findings.

pub(crate) mod guests;
mod history;
mod look;
mod questions;
pub(crate) mod recent;
pub(crate) mod registry;
pub mod retired;
mod round;
mod sites;
mod snapshot;
mod timeouts;
mod tracker;
mod watched;

pub(crate) use look::{ask_upstreams, keep_looking};
pub(crate) use round::{Report, Watchdog};
pub use snapshot::{Detail, snapshot, snapshot_with};
pub use watched::Upstream;
pub(crate) use watched::Watched;
