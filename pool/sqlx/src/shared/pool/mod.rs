//! The pool, its options and its connections.

mod acquiring;
mod connection;
mod executor;
mod handle;
#[doc(hidden)]
pub mod maybe;
mod options;
mod returning;

pub use upstream::pool::*;

#[doc(hidden)]
pub use self::maybe::MaybePoolConnection;
pub use self::{connection::PoolConnection, handle::Pool, options::PoolOptions};
