//! A fair async connection pool that says why it ran dry and which line is to blame.
//!
//! Every checkout is recorded with its line, stack and time. A connection that is kept too long,
//! a deadlock or a timeout becomes a [`Finding`] that names the line to change, and the
//! `poolscope` command shows the pool live.
//!
//! ```
//! use std::time::Duration;
//!
//! struct Db;
//!
//! impl poolscope::Manager for Db {
//!     type Connection = Vec<u8>;
//!     type Error = std::io::Error;
//!
//!     async fn connect(&self) -> Result<Vec<u8>, Self::Error> {
//!         Ok(Vec::new())
//!     }
//! }
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let pool = poolscope::Pool::builder(Db)
//!     .max_size(1)
//!     .acquire_timeout(Duration::from_millis(50))
//!     .build()?;
//! let kept = pool.get().await?;
//!
//! // The error gives the cause, the counts and the line that took `kept`.
//! let Err(poolscope::Error::Timeout(timeout)) = pool.get().await else { unreachable!() };
//! assert_eq!(timeout.counts().held, 1);
//! println!("{timeout}");
//! # Ok(()) }
//! ```
//!
//! | feature | gives |
//! | --- | --- |
//! | `postgres` | `poolscope::postgres`: PostgreSQL through tokio-postgres |
//! | `rustls` | the same with TLS, as the connection string's `sslmode` asks |
//! | `sqlite` | `poolscope::sqlite`: a bundled SQLite through rusqlite |
//! | `bb8` | `poolscope::bb8`: any `bb8::ManageConnection` |
//!
//! A Tokio runtime that uses a pool must have its timers enabled. Without one, the pool's work
//! runs on a thread of its own.
//!
//! Most examples use the feature `sqlite`, as it needs no server. Where one does not build its
//! `pool`, that is `Pool::builder(Sqlite::memory()).build()?`.
//!
//! # Findings and snapshots
//!
//! Findings go to `tracing`, or to stderr, by themselves. A program can also [`subscribe`] to them,
//! and take a [`snapshot()`] of its pools, as a test or a health check might:
//!
//! ```
//! use poolscope::{Detail, Kind, Pool, model::TraceContext, sqlite::Sqlite};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let (sender, findings) = std::sync::mpsc::channel();
//! let _subscription = poolscope::subscribe(move |finding| drop(sender.send(finding.clone())));
//! poolscope::set_trace_source(|| Some(TraceContext::new([1; 16], [2; 8])));
//!
//! let pool = Pool::builder(Sqlite::memory()).name("orders").build()?;
//! let connection = pool.get().await?;
//! assert_eq!(poolscope::snapshot_with(Detail::Totals).pools[0].counts.held, 1);
//!
//! connection.execute_batch("BEGIN").await?;
//! drop(connection);
//! poolscope::flush(); // blocks until the findings so far are delivered
//! let finding = findings.try_iter().find(|finding| finding.kind == Kind::DirtyReturn).unwrap();
//! assert_eq!(finding.pool, "orders");
//! assert_eq!(finding.evidence.trace.unwrap().span_id, [2; 8]);
//! # Ok(()) }
//! ```

#[cfg(feature = "bb8")]
pub mod bb8;
mod builder;
mod ending;
mod engine;
mod error;
mod get;
mod helpers;
mod hook;
mod manager;
mod pool;
mod pooled;
#[cfg(feature = "postgres")]
pub mod postgres;
mod registry;
mod runtime;
mod settings;
#[cfg(feature = "sqlite")]
pub mod sqlite;
mod state;

pub use poolscope_instrument::{
    Detail, Subscription, Threshold, flush,
    model::{self, Counts, Finding, Kind, Severity, Snapshot},
    set_threshold, set_trace_source, snapshot, snapshot_with, subscribe,
};

#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub use crate::helpers::Rows;
pub use crate::{
    builder::Builder,
    ending::Ending,
    error::{CloseError, ConfigError, Error, Timeout},
    get::Get,
    helpers::{Control, Idempotent, Isolation, Transaction, Transactional},
    manager::{Condition, Manager},
    pool::Pool,
    pooled::Pooled,
    registry::Registry,
    settings::{ChangedSession, ConnectionString, FromConnectionString, Settings},
};
