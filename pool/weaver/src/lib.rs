//! The compiler wrapper behind `poolscope run`, which instruments pools as they are built.
//!
//! This crate is a part of the `poolscope` command, and has no interface for other programs.
#![cfg(unix)]

mod cache;
mod configured;
mod edit;
mod listing;
mod progress;
mod recipes;
mod runtime;
mod settings;
mod start;
mod wrapper;

#[doc(hidden)]
pub mod command {
    pub use crate::{
        cache::{Cache, CacheError},
        listing::{ListingError, edits},
        recipes::UNSEEN_EXTENSION,
        settings::{Export, Options},
        start::{StartError, prepare},
        wrapper::run_if_called,
    };
}
