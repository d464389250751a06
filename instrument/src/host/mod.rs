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

pub(crate) use current::{Span, block_on, in_runtime, log, runtime_context, task};
#[cfg(poolscope_woven)]
pub use current::{install_executor, install_logging};
pub use heartbeat::without_heartbeats;
pub use interface::{
    Executor, Heartbeat, Level, Line, Log, Logged, Logging, RuntimeContext, SpanInfo, Task,
};
#[cfg(not(poolscope_woven))]
pub use on_tokio::{runtime_id, task_id};
