//! sqlx 0.8, with a pool that says why it ran dry and which line is to blame.
//!
//! Rename the dependency and keep its features. sqlx's own pool still does the pooling.
//!
//! ```toml
//! sqlx = { package = "poolscope-sqlx08", version = "0.1", features = ["runtime-tokio", "postgres"] }
//! ```
#![cfg_attr(not(unlinked), doc = include_str!("shared/overview.md"))]

#[macro_use]
mod version;
#[cfg(feature = "migrate")]
mod migrator;
#[cfg_attr(unlinked, path = "../../sqlx/src/shared/mod.rs")]
mod shared;

pub use shared::*;
