//! `poolscope run`: run a command, with every pool that it builds instrumented.

use std::{io, process::Command};

use crate::{
    config::Config,
    launch::{Export, Weaving, Words, project},
    messages::{explain, tell},
};

const AFTER_HELP: &str = "\
It instruments sqlx, deadpool, bb8, r2d2, mobc and mysql_async, whichever ORM or framework owns
the pool. Your sources, Cargo.toml and Cargo.lock stay as they are. A poolscope.toml beside the
workspace's Cargo.toml sets thresholds and long-lived lines, which are built into the program.

Examples:
  poolscope run -- cargo run       then, in another terminal: poolscope
  poolscope run --export prometheus,otlp -- cargo build --release

Environment:
  POOLSCOPE_CACHE_DIR    where the compiled recorder is kept [default: ~/.cache/poolscope]

The exit status is the command's.";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(crate) struct Options {
    /// Build these exporters into the program
    #[arg(long, value_name = "EXPORTERS", value_delimiter = ',', ignore_case = true)]
    export: Vec<Export>,
    #[command(flatten)]
    weaving: Weaving,
    #[command(flatten)]
    words: Words,
}

/// Gives the exit status.
pub(crate) fn run(options: &Options) -> u8 {
    let mut command = options.words.command();
    let built_in = match Config::read(project::root(&command)) {
        Ok(config) => config.apply(&mut command),
        Err(error) => {
            tell(format_args!("error: {}", explain(&error)));
            return 2;
        }
    };
    options.weaving.prepare(&mut command, &options.export, &built_in);
    hand_over(command).unwrap_or_else(|error| options.words.cannot_run(&error))
}

/// The command takes this process's place, and so has its input, its signals and its status.
#[cfg(unix)]
fn hand_over(mut command: Command) -> io::Result<u8> {
    Err(std::os::unix::process::CommandExt::exec(&mut command))
}

#[cfg(not(unix))]
fn hand_over(mut command: Command) -> io::Result<u8> {
    Ok(command.status()?.code().and_then(|code| code.try_into().ok()).unwrap_or(1))
}
