//! Living in someone else's process: its signals, its forks and its standard error.

mod alive;
mod file_lock;
pub(crate) mod fork;
mod identity;
mod mutex;
mod per_process;
pub(crate) mod sections;
pub mod stderr;
mod threads;

pub(crate) use alive::{is_thread_alive, note_thread};
pub(crate) use file_lock::FileLock;
pub(crate) use identity::{program, started_ms};
pub(crate) use mutex::Mutex;
pub use per_process::PerProcess;
pub(crate) use threads::spawn_or_warn;
pub use threads::{block_signals, spawn, with_signals_blocked};
