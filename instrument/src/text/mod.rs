//! Text for people: safe for a terminal, and free of secrets.

mod diagnostic;
mod durations;
mod foreign;
mod plural;
mod redact;
pub(crate) mod sql;
mod stack;

pub use durations::{BadDuration, duration, parse_duration};
pub(crate) use foreign::kept;
pub use foreign::printable;
pub(crate) use plural::plural;
pub use redact::redact;
pub(crate) use stack::write_stack;
pub use stack::{StackLine, fold_stack};
