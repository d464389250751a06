//! A drop-in for [deadpool] that says why the pool ran dry and which line is to blame.
//!
//! ```toml
//! deadpool = { package = "poolscope-deadpool", version = "0.1" }
//! ```
//!
//! deadpool still does the pooling, and its traits and errors are re-exported, so every manager
//! works unchanged. Checkouts are recorded in debug builds; the feature `always` or `POOLSCOPE=on`
//! records them in release builds too.

#[cfg(feature = "managed")]
pub mod managed;
#[cfg(any(feature = "managed", feature = "unmanaged"))]
mod observer;
#[cfg(feature = "unmanaged")]
pub mod unmanaged;

pub use deadpool::*;
pub use poolscope_instrument as poolscope;
