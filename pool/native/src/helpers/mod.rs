//! Ways to use a connection that cannot leak it.

mod binding;
mod closures;
mod control;
mod level;
mod retry;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
mod rows;
mod transaction;

#[cfg(feature = "postgres")]
pub(crate) use self::binding::Lease;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub(crate) use self::retry::{Attempts, Repeat};
#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub use self::rows::Rows;
pub use self::{
    control::{Control, Isolation, Transactional},
    retry::Idempotent,
    transaction::Transaction,
};
