//! What the tests of weaving share.
#![cfg(unix)]

pub mod parked;
mod process;
mod project;

pub use process::Watched;
pub use project::{Project, Ran, Tools, marked_line};
