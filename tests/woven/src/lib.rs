//! What the tests of weaving share.
#![cfg(unix)]

pub mod manual;
pub mod parked;
mod process;
mod project;
mod pruning;
pub mod shop;

pub use process::Watched;
pub use project::{Project, Ran, Tools, marked_line};
pub use pruning::prune_as_ci_does;
