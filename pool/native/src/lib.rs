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
//! | `sqlite` | `poolscope::sqlite`: a bundled SQLite through rusqlite |
//! | `bb8` | `poolscope::bb8`: any `bb8::ManageConnection` |
//!
//! A Tokio runtime that uses a pool must have its timers enabled. Without one, the pool's work
//! runs on a thread of its own.

#[cfg(feature = "bb8")]
pub mod bb8;
mod builder;
mod engine;
mod error;
mod get;
mod helpers;
mod manager;
mod pool;
mod pooled;
#[cfg(feature = "postgres")]
pub mod postgres;
mod registry;
mod settings;
#[cfg(feature = "sqlite")]
pub mod sqlite;
mod state;

pub use poolscope_instrument::{
    Detail, Subscription, Threshold, flush,
    model::{self, Counts, Finding, Kind, Snapshot},
    set_threshold, set_trace_source, snapshot, snapshot_with, subscribe,
};

#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub use crate::helpers::Rows;
pub use crate::{
    builder::Builder,
    error::{CloseError, ConfigError, Error, Timeout},
    get::Get,
    helpers::{Control, Idempotent, Isolation, Transaction, Transactional},
    manager::{Condition, Manager},
    pool::Pool,
    pooled::Pooled,
    registry::Registry,
    settings::{ChangedSession, ConnectionString, FromConnectionString, Settings},
};
