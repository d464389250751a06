//! Any [`bb8::ManageConnection`] as a [`Manager`]. Needs the feature `bb8`.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use bb8_redis::{RedisConnectionManager, redis::AsyncCommands};
//! use poolscope::{Pool, bb8::Bridge};
//!
//! let manager = RedisConnectionManager::new("redis://127.0.0.1")?;
//! let pool = Pool::builder(Bridge::new(manager)).name("cache").build()?;
//! let visits: u64 = pool.get().await?.incr("visits", 1).await?;
//! # Ok(()) }
//! ```

use std::fmt;

pub use bb8;
use bb8::ManageConnection;
use parking_lot::Mutex;

use crate::{Manager, error::safe};

/// Pools the connections of a bb8 manager.
///
/// ```
/// use poolscope::{Pool, bb8::{Bridge, bb8::ManageConnection}};
///
/// struct Counters;
///
/// impl ManageConnection for Counters {
///     type Connection = u64;
///     type Error = String;
///
///     async fn connect(&self) -> Result<u64, String> { Ok(0) }
///     async fn is_valid(&self, _: &mut u64) -> Result<(), String> { Ok(()) }
///     fn has_broken(&self, _: &mut u64) -> bool { false }
/// }
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Pool::builder(Bridge::new(Counters)).build()?;
/// *pool.get().await? += 1;
/// assert_eq!(*pool.get().await?, 1);
/// # Ok(()) }
/// ```
pub struct Bridge<M: ManageConnection> {
    manager: M,
    is_connection_lost: fn(&M::Error) -> bool,
}

impl<M: ManageConnection> Bridge<M> {
    /// Wraps `manager`.
    pub fn new(manager: M) -> Self {
        Self { manager, is_connection_lost: |_| false }
    }

    /// Says which errors mean a lost connection, so that
    /// [`Idempotent::run`](crate::Idempotent::run) can retry after them.
    #[must_use]
    pub fn connection_lost_if(self, is_connection_lost: fn(&M::Error) -> bool) -> Self {
        Self { is_connection_lost, ..self }
    }

    /// The bb8 manager.
    pub fn inner(&self) -> &M {
        &self.manager
    }
}

impl<M: ManageConnection> Manager for Bridge<M> {
    type Connection = M::Connection;
    type Error = BridgeError<M::Error>;

    async fn connect(&self) -> Result<M::Connection, Self::Error> {
        Ok(self.manager.connect().await?)
    }

    async fn validate(&self, connection: &mut M::Connection) -> Result<(), Self::Error> {
        Ok(self.manager.is_valid(connection).await?)
    }

    fn is_broken(&self, connection: &mut M::Connection) -> bool {
        self.manager.has_broken(connection)
    }

    fn is_connection_lost(&self, error: &Self::Error) -> bool {
        (self.is_connection_lost)(&error.0.lock())
    }

    fn is_runtime_bound(&self) -> bool {
        true
    }
}

impl<M: ManageConnection + Clone> Clone for Bridge<M> {
    fn clone(&self) -> Self {
        Self { manager: self.manager.clone(), ..*self }
    }
}

impl<M: ManageConnection> fmt::Debug for Bridge<M> {
    /// Leaves the manager out, as it may show its password.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bridge").finish_non_exhaustive()
    }
}

/// A bb8 manager's error as a standard one. bb8 asks only for `Debug` and `Send`.
pub struct BridgeError<E>(Mutex<E>);

impl<E> BridgeError<E> {
    /// The manager's own error.
    pub fn into_inner(self) -> E {
        self.0.into_inner()
    }
}

impl<E> From<E> for BridgeError<E> {
    fn from(error: E) -> Self {
        Self(Mutex::new(error))
    }
}

impl<E: fmt::Debug> fmt::Display for BridgeError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&safe(&format!("{:?}", *self.0.lock())))
    }
}

impl<E: fmt::Debug> fmt::Debug for BridgeError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<E: fmt::Debug> std::error::Error for BridgeError<E> {}
