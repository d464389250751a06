//! Living in someone else's process: its signals, its forks and its standard error.

mod alive;
mod at_exit;
mod descriptors;
mod file_lock;
pub(crate) mod fork;
mod identity;
pub(crate) mod library;
mod mutex;
mod per_process;
pub(crate) mod sections;
pub mod stderr;
mod threads;

pub(crate) use alive::{is_thread_alive, note_thread};
pub use at_exit::at_exit;
pub(crate) use descriptors::Descriptors;
pub(crate) use file_lock::FileLock;
pub(crate) use identity::{built_ms, is_part_of_a_build, is_rebuilt, program, started_ms};
pub(crate) use mutex::{Mutex, MutexGuard};
pub use per_process::PerProcess;
pub(crate) use threads::spawn_or_warn;
pub use threads::{block_signals, spawn, with_signals_blocked};
