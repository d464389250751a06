//! All that the core needs from the application's Tokio and tracing.
//!
//! Usually those are the ones that this crate is linked with. For woven programs it is built without
//! them: the weaver adds `on_tokio` and `on_tracing` to the application's own, which install them.

mod current;
pub(crate) mod heartbeat;
mod interface;
#[cfg(not(poolscope_woven))]
mod on_tokio;
#[cfg(not(poolscope_woven))]
mod on_tracing;
pub mod tasks;

pub(crate) use current::{Span, log, task};
#[cfg(poolscope_woven)]
pub use current::{install_executor, install_logging};
pub use interface::{Executor, Heartbeat, Level, Line, Log, Logged, Logging, SpanInfo, Task};
#[cfg(not(poolscope_woven))]
pub use on_tokio::{runtime_id, task_id};
