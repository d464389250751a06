//! sqlx 0.9, with a pool that says why it ran dry and which line is to blame.
//!
//! Rename the dependency and keep its features. sqlx's own pool still does the pooling.
//!
//! ```toml
//! sqlx = { package = "poolscope-sqlx", version = "0.1", features = ["runtime-tokio", "postgres"] }
//! ```
#![doc = include_str!("shared/overview.md")]

#[macro_use]
mod version;
#[cfg(feature = "migrate")]
mod migrator;
mod shared;

pub use shared::*;
