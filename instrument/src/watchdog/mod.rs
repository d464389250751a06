//! Looks at every pool ten times a second, runs the rules and paces their findings.

pub(crate) mod guests;
mod history;
mod questions;
pub(crate) mod recent;
pub(crate) mod registry;
pub mod retired;
mod round;
mod snapshot;
mod timeouts;
mod tracker;
mod watched;

pub(crate) use history::keep_history;
pub(crate) use round::{Report, Watchdog, ask_upstreams};
pub use snapshot::{Detail, snapshot, snapshot_with};
pub use watched::Upstream;
pub(crate) use watched::Watched;
