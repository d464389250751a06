//! Locks and counts that threads on different cores use without meeting.

mod cell;
mod lock;
#[cfg(test)]
mod models;
mod spread;
pub(crate) mod striped;
mod stripes;
pub(crate) mod words;

use std::sync::atomic::AtomicU64;

use cell::UnsafeCell;
pub use lock::{Apart, Lock, LockGuard};
pub use spread::{Near, Spread};
use stripes::move_on;
pub use stripes::{STRIPES, Stripes, here};
