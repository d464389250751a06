//! Errors and notes for the user.

use std::io::{self, Write};

use poolscope_instrument::{drop_in::error_chain, text};

/// An error with its causes, each once: some errors print their cause themselves.
pub(crate) fn explain(error: &anyhow::Error) -> String {
    error_chain(&**error)
}

/// Writes a message to standard error, as text, and without `eprintln!`'s panic if it is closed.
pub(crate) fn tell(message: impl std::fmt::Display) {
    let mut stderr = io::stderr().lock();
    for line in message.to_string().split('\n') {
        let _ = writeln!(stderr, "{}", text::printable(line));
    }
}
