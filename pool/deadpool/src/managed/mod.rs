//! Pools that open their own connections, as in [`deadpool::managed`].
//!
//! ```
//! use poolscope_deadpool::{managed, poolscope};
//!
//! struct Counters;
//!
//! impl managed::Manager for Counters {
//!     type Type = u64;
//!     type Error = std::io::Error;
//!
//!     async fn create(&self) -> Result<u64, Self::Error> { Ok(0) }
//!     async fn recycle(&self, _: &mut u64, _: &managed::Metrics)
//!         -> managed::RecycleResult<Self::Error> { Ok(()) }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let pool: managed::Pool<Counters> = managed::Pool::builder(Counters)
//!     .name("counters") // optional, like the next two
//!     .in_transaction(|counter| *counter > 100)
//!     .print_errors()
//!     .build()?;
//! let mut counter = pool.get().await?;
//! *counter += 1;
//! assert_eq!(poolscope::snapshot().pools[0].holders.len(), 1);
//!
//! counter.mark_long_lived(); // kept on purpose
//! pool.assert_no_checkouts();
//! # Ok(()) }
//! ```

mod builder;
mod casts;
mod getting;
mod object;
mod pool;

pub use builder::PoolBuilder;
pub use deadpool::managed::*;
pub use object::Object;
pub use pool::{Pool, WeakPool};
