//! Starts the threads, wires the rows below together, and ends them well.

mod exit;
mod flushing;
mod start;
mod threads;

pub use exit::flush_on_panic;
pub use flushing::flush;
pub(crate) use start::ensure_started;
