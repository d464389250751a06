//! The `poolscope` command: a terminal dashboard, recorder and CI check for connection pools.
//!
//! This crate is a program. Applications depend on `poolscope` or on one of its drop-ins.

mod attach;
mod check;
mod cli;
mod commands;
mod dashboard;
mod demo;
mod format;
mod interrupt;
mod recording;
mod source;

#[cfg(test)]
mod sample;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap::Parser;
use poolscope_instrument::drop_in::error_chain;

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

/// An error with its causes, each once: some errors print their cause themselves.
fn explain(error: &anyhow::Error) -> String {
    error_chain(&**error)
}

/// Whether standard output was closed early, as by `| head`.
fn reader_left(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}

/// Writes a message to standard error, as text, and without `eprintln!`'s panic if it is closed.
fn tell(message: impl std::fmt::Display) {
    let mut stderr = io::stderr().lock();
    for line in message.to_string().split('\n') {
        let _ = writeln!(stderr, "{}", poolscope_instrument::text::printable(line));
    }
}
