//! Errors and notes for the user.

use std::io::{self, Write};

use poolscope_instrument::text;

/// An error with its causes, each once, as some print their cause themselves; and without secrets.
pub(crate) fn explain(error: &anyhow::Error) -> String {
    text::redact(&text::error_chain(&**error)).into_owned()
}

/// Writes a message to standard error, as text, and without `eprintln!`'s panic if it is closed.
pub(crate) fn tell(message: impl std::fmt::Display) {
    let mut stderr = io::stderr().lock();
    for line in message.to_string().split('\n') {
        let _ = writeln!(stderr, "{}", text::printable(line));
    }
}
