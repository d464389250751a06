//! Pools of objects that the application adds, as in [`deadpool::unmanaged`].
//!
//! ```
//! let pool = poolscope_deadpool::unmanaged::Pool::from(["first", "second"]);
//! let taken = pool.try_get()?;
//! assert_eq!(pool.status().available, 1);
//!
//! drop(taken);
//! pool.assert_no_checkouts();
//! # Ok::<(), poolscope_deadpool::unmanaged::PoolError>(())
//! ```

mod object;
mod pool;

pub use deadpool::unmanaged::*;
pub use object::Object;
pub use pool::Pool;
