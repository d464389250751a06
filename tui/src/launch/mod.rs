//! Starting the user's command, for `run` and `check`.

pub(crate) mod project;
mod weaving;

use std::{
    ffi::{OsStr, OsString},
    io,
    process::Command,
};

pub(crate) use self::weaving::{Export, Weaving};
use crate::messages::tell;

const NO_SHELL_HELP: &str = "\n   = help: no shell reads the command: give each word as an argument \
    of its own, or run `sh -c '...'`";

#[derive(Debug, clap::Args)]
pub(crate) struct Words {
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

impl Words {
    pub(crate) fn command(&self) -> Command {
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]);
        command
    }

    /// Says why it could not be started, and gives the exit status that a shell has for that.
    pub(crate) fn cannot_run(&self, error: &io::Error) -> u8 {
        tell(poolscope_instrument::text::redact(&complaint(&self.command[0], error)));
        if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 }
    }
}

fn complaint(program: &OsStr, error: &io::Error) -> String {
    let program = program.to_string_lossy();
    let needs_a_shell = error.kind() == io::ErrorKind::NotFound && program.contains([' ', '=']);
    let help = if needs_a_shell { NO_SHELL_HELP } else { "" };
    format!("error: cannot run `{program}`: {error}{help}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_that_was_meant_for_a_shell_is_told_how_to_get_one() {
        let has_help = |program: &str| {
            complaint(program.as_ref(), &io::ErrorKind::NotFound.into()).contains("sh -c")
        };
        assert_eq!(["cargo test", "RUST_LOG=info", "crago"].map(has_help), [true, true, false]);
    }
}
