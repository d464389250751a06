//! Text for people: safe for a terminal, and free of secrets.

mod diagnostic;
mod durations;
mod foreign;
mod plural;
mod redact;
pub mod sql;
mod stack;
pub mod target;

pub use durations::{BadDuration, duration, parse_duration};
pub(crate) use foreign::kept;
pub use foreign::{displayed, displayed_chain, error_chain, printable};
pub(crate) use plural::plural;
pub use redact::{redact, redact_error};
pub(crate) use stack::write_stack;
pub use stack::{StackLine, fold_stack};
