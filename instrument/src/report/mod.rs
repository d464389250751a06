//! Where findings go: report files, the log and subscribers.

pub(crate) mod figures;
mod file;
mod log;
mod queue;
mod subscribers;

pub(crate) use file::announce_process;
pub(crate) use queue::{Progress, Queue, Receipt};
pub use subscribers::{Subscription, subscribe};
