//! The `poolscope` command: a terminal dashboard, recorder and CI check for connection pools.
//!
//! This crate is a program. Applications depend on `poolscope` or on one of its drop-ins.

mod attach;
mod check;
mod cli;
mod commands;
mod config;
mod dashboard;
mod demo;
mod environment;
mod format;
mod interrupt;
mod launch;
mod messages;
mod recording;
mod report;
mod source;

#[cfg(test)]
mod sample;

use std::{env, io, process::ExitCode};

use clap::Parser;
use poolscope_instrument::{recorder::unknown_variables, text::redact};

use crate::messages::{explain, tell};

/// Runs the command that the process's arguments name.
#[doc(hidden)]
pub fn run() -> ExitCode {
    #[cfg(unix)]
    if let Some(status) = poolscope_weaver::command::run_if_called() {
        return status;
    }
    let cli = match cli::Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return refuse(&error),
    };
    for warning in unknown_variables(env::vars_os().map(|(name, _)| name)) {
        tell(format_args!("poolscope: warning: {warning}"));
    }
    match cli.run() {
        Ok(code) => code,
        Err(error) if reader_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            tell(format_args!("error: {}", explain(&error)));
            ExitCode::FAILURE
        }
    }
}

/// clap quotes the argument that it does not take, which may be a database's URL.
fn refuse(error: &clap::Error) -> ExitCode {
    let message = error.to_string();
    let redacted = redact(&message);
    if !error.use_stderr() || redacted == message {
        error.exit();
    }
    tell(redacted.trim_end());
    ExitCode::from(2)
}

/// Whether standard output was closed early, as by `| head`.
fn reader_left(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}
