//! All that the core needs from the application's Tokio and tracing.
//!
//! By default those are the ones that this crate is linked with. A build that has the core apart
//! from the application's crates [`install`]s the application's instead.

mod current;
pub(crate) mod heartbeat;
mod interface;
mod on_tokio;
mod on_tracing;

pub use current::install;
pub(crate) use current::{Span, log, task};
pub use interface::{Executor, Heartbeat, Level, Line, Log, Logging, SpanInfo, Task};
pub use on_tokio::{runtime_id, task_id};
