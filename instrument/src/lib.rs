//! The ledger, watchdog and findings behind every poolscope pool.
//!
//! Pools record themselves and report what goes wrong with no help from the application. This
//! crate is for a program that wants to see the same data. It needs no line in `Cargo.toml`: the
//! `poolscope` crate has these items at its root, and each drop-in has them in its module
//! `poolscope`.
//!
//! # Example
//!
//! [`subscribe`] gives each finding, and [`snapshot()`] the state of every pool. Here a connection
//! of the pool `orders` is kept past a [`Threshold`]:
//!
//! ```
//! # use poolscope_instrument::{self as poolscope, recorder::{AcquireMode, PoolSpec, Recorder}};
//! # let here = std::panic::Location::caller();
//! # let pool = Recorder::new(PoolSpec { name: Some("orders".into()), ..PoolSpec::default() }, here);
//! use std::{sync::mpsc, time::Duration};
//!
//! use poolscope::{Kind, Threshold};
//!
//! let (sender, findings) = mpsc::channel();
//! let _subscription = poolscope::subscribe(move |finding| drop(sender.send(finding.clone())));
//! poolscope::set_threshold(Threshold::Hold, Duration::from_millis(10));
//! # let _kept = pool.grant(&pool.caller(here, AcquireMode::Trying));
//!
//! let finding = findings.recv_timeout(Duration::from_secs(60))?;
//! assert_eq!((finding.kind, &*finding.pool), (Kind::LongHold, "orders"));
//!
//! let orders = &poolscope::snapshot().pools[0];
//! assert_eq!(orders.counts.held, 1);
//! assert_eq!(orders.holders[0].site, finding.site);
//! # Ok::<(), mpsc::RecvTimeoutError>(())
//! ```

pub mod model;

// Shared with the other poolscope crates, which move in step with this one.
#[doc(hidden)]
pub mod drop_in;
#[doc(hidden)]
pub mod follow;
#[doc(hidden)]
pub mod host;
#[doc(hidden)]
pub mod live;
#[doc(hidden)]
pub mod panics;
#[doc(hidden)]
pub mod process;
#[doc(hidden)]
pub mod recorder;
#[doc(hidden)]
pub mod server;
#[doc(hidden)]
pub mod sync;
#[doc(hidden)]
pub mod text;

mod clock;
mod ledger;
mod lifecycle;
mod report;
mod rules;
mod settings;
mod stack;
mod watchdog;

pub use ledger::caller::set_trace_source;
pub use lifecycle::flush;
pub use model::{Counts, Finding, Kind, Severity, Snapshot};
#[doc(hidden)]
pub use report::figures::{FIGURES_EXTENSION, FIGURES_WANTED};
pub use report::{Subscription, subscribe};
pub use settings::{Threshold, set_threshold};
#[doc(hidden)]
pub use watchdog::retired;
pub use watchdog::{Detail, snapshot, snapshot_with};
