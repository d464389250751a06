//! Asks the database server what a woven pool's sessions wait for, on a session of our own.

mod dialogue;
mod mysql;
mod postgres;
mod probe;
mod sessions;

pub use dialogue::{Dialogue, Login, announce};
pub(crate) use probe::{Probe, ServerFacts, Unasked, Wanted};
pub use sessions::Server;
#[cfg(test)]
pub(crate) use {probe::Answer, sessions::Sessions};
