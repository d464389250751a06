//! The `poolscope` command: a terminal dashboard, recorder and CI check for connection pools.
//!
//! This crate is a program. Applications depend on `poolscope` or on one of its drop-ins.

mod attach;
mod check;
mod cli;
mod commands;
mod dashboard;
mod demo;
mod environment;
mod format;
mod interrupt;
mod messages;
mod recording;
mod source;

#[cfg(test)]
mod sample;

use std::{io, process::ExitCode};

use clap::Parser;

use crate::messages::{explain, tell};

/// Runs the command that the process's arguments name.
#[doc(hidden)]
pub fn run() -> ExitCode {
    match cli::Cli::parse().run() {
        Ok(code) => code,
        Err(error) if reader_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            tell(format_args!("error: {}", explain(&error)));
            ExitCode::FAILURE
        }
    }
}

/// Whether standard output was closed early, as by `| head`.
fn reader_left(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}
