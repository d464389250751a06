//! The ledger, watchdog and findings behind every poolscope pool.
//!
//! Pools record themselves and report what goes wrong with no help from the
//! application. This crate is for a program that wants to see the same data:
//! [`snapshot()`] gives the state of every pool, and [`subscribe`] each finding.
//!
//! ```
//! let _watch = poolscope_instrument::subscribe(|finding| eprintln!("{finding}"));
//! for pool in poolscope_instrument::snapshot().pools {
//!     println!("{}: {}", pool.name, pool.counts);
//! }
//! ```

pub mod model;

// Shared with the other poolscope crates, which move in step with this one.
#[doc(hidden)]
pub mod drop_in;
#[doc(hidden)]
pub mod ledger;
#[doc(hidden)]
pub mod live;
#[doc(hidden)]
pub mod retired;
#[doc(hidden)]
pub mod text;

mod clock;
mod environment;
mod report;
mod rules;
mod runtimes;
mod snapshot;
mod stack;
mod thresholds;
mod watchdog;

pub use ledger::caller::set_trace_source;
pub use report::{Subscription, subscribe};
pub use snapshot::{Detail, snapshot, snapshot_with};
pub use thresholds::{Threshold, set_threshold};
pub use watchdog::flush;
