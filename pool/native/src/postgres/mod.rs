//! PostgreSQL, through [`tokio_postgres`]. Needs the feature `postgres`.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use poolscope::{Builder, postgres::Postgres};
//!
//! let url = "postgres://shop@localhost/shop?max_pool_size=16";
//! let pool = Builder::<Postgres>::parse(url)?.connect().await?;
//!
//! pool.execute("INSERT INTO orders (item) VALUES ($1)", &[&"tea"]).await?;
//! let row = pool.idempotent().query_one("SELECT count(*) FROM orders", &[]).await?;
//!
//! let connection = pool.get().await?; // derefs to `tokio_postgres::Client`
//! connection.batch_execute("ANALYZE orders").await?;
//! # Ok(()) }
//! ```
//!
//! A connection is examined when it comes back, which its holder does not wait for. That finds an
//! open transaction or a changed session, and releases the session's advisory locks. The server is
//! asked only if a statement gave reason.
//!
#![doc = include_str!("reference.md")]

mod baseline;
mod cache;
mod config;
mod connection;
mod error;
mod locks;
mod manager;
mod reset;
mod sessions;
mod setup;
mod sharing;
mod sql;
mod statements;
mod transport;
mod wire;

pub use tokio_postgres;

pub use self::{connection::Connection, error::Error, locks::LockKey, manager::Postgres};
