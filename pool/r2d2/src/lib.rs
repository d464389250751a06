//! A drop-in for [r2d2] that says why the pool ran dry and which line is to blame.
//!
//! ```toml
//! r2d2 = { package = "poolscope-r2d2", version = "0.1" }
//! ```
//!
//! r2d2 still does the pooling, and its traits, errors and guard are re-exported, so every manager
//! works unchanged. Checkouts are recorded in debug builds; the feature `always` or `POOLSCOPE=on`
//! records them in release builds too.
//!
//! ```
//! use poolscope_r2d2 as r2d2;
//! use r2d2_sqlite::SqliteConnectionManager;
//!
//! let pool = r2d2::Pool::builder().max_size(2).build(SqliteConnectionManager::memory())?;
//! let connection = pool.get()?;
//! connection.execute_batch("SELECT 1")?;
//! assert_eq!(r2d2::poolscope::snapshot().pools[0].holders.len(), 1);
//!
//! drop(connection);
//! pool.assert_no_checkouts();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod builder;
mod connections;
mod getting;
mod handlers;
mod hold;
mod observer;
mod pool;

pub use builder::Builder;
pub use hold::Hold;
pub use pool::Pool;
pub use poolscope_instrument as poolscope;
pub use r2d2::*;

/// Stands in for [`diesel::r2d2`].
///
/// ```
/// use diesel::{connection::SimpleConnection, prelude::*};
/// use poolscope_r2d2::diesel_r2d2::{ConnectionManager, Pool};
///
/// let pool = Pool::new(ConnectionManager::<SqliteConnection>::new(":memory:"))?;
/// pool.get()?.batch_execute("SELECT 1")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "diesel")]
pub mod diesel_r2d2 {
    pub use diesel::r2d2::*;

    pub use crate::{Builder, Hold, Pool};
}
