//! What the user's shell and terminal ask for.

use std::{
    env,
    io::{self, IsTerminal},
};

/// A variable's value. A blank one counts as unset.
pub(crate) fn variable(name: &str) -> Option<String> {
    let value = env::var_os(name)?.to_string_lossy().trim().to_owned();
    (!value.is_empty()).then_some(value)
}

/// Whether standard output is a terminal that can show the dashboard.
pub(crate) fn has_screen() -> bool {
    io::stdout().is_terminal() && variable("TERM").is_none_or(|term| term != "dumb")
}

/// Whether standard output may be coloured.
pub(crate) fn has_colour() -> bool {
    has_screen() && variable("NO_COLOR").is_none()
}
