//! A drop-in for [bb8] that says why the pool ran dry and which line is to blame.
//!
//! ```toml
//! bb8 = { package = "poolscope-bb8", version = "0.1" }
//! ```
//!
//! bb8 still does the pooling, and its traits and errors are re-exported, so every manager works
//! unchanged. Checkouts are recorded in debug builds; the feature `always` or `POOLSCOPE=on`
//! records them in release builds too.
//!
//! ```
//! use poolscope_bb8 as bb8;
//!
//! struct Counters;
//!
//! impl bb8::ManageConnection for Counters {
//!     type Connection = u64;
//!     type Error = std::io::Error;
//!
//!     async fn connect(&self) -> Result<u64, Self::Error> { Ok(0) }
//!     async fn is_valid(&self, _: &mut u64) -> Result<(), Self::Error> { Ok(()) }
//!     fn has_broken(&self, _: &mut u64) -> bool { false }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let pool = bb8::Pool::builder()
//!     .max_size(4)
//!     .name("counters") // optional, like the next
//!     .in_transaction(|counter| *counter > 100)
//!     .build(Counters)
//!     .await?;
//! let mut counter = pool.get().await?;
//! *counter += 1;
//! assert_eq!(bb8::poolscope::snapshot().pools[0].holders.len(), 1);
//!
//! counter.mark_long_lived(); // kept on purpose
//! pool.assert_no_checkouts();
//! # Ok(()) }
//! ```

mod builder;
mod claims;
mod connection;
mod connects;
mod getting;
mod handles;
mod observer;
mod pool;
mod reader;

pub use bb8::*;
pub use builder::Builder;
pub use connection::PooledConnection;
pub use pool::Pool;
pub use poolscope_instrument as poolscope;
