//! The application's text, as it is kept and shown.

use std::{
    borrow::Cow,
    error::Error,
    fmt::{self, Display, Write},
    iter,
};

use super::redact::redact;
use crate::panics;

/// Well above what is kept. It also ends a value that leads back to itself, before the stack does.
const MAX_DISPLAYED_BYTES: usize = 2_000;
const MAX_SOURCES: usize = 8;

/// Fails once it is full, which ends the formatting.
#[derive(Default)]
struct Bounded {
    text: String,
    is_full: bool,
}

impl Write for Bounded {
    fn write_str(&mut self, more: &str) -> fmt::Result {
        if !self.is_full {
            let room = MAX_DISPLAYED_BYTES - self.text.len();
            let fits = (0..=room.min(more.len())).rfind(|&end| more.is_char_boundary(end));
            self.text.push_str(&more[..fits.unwrap_or(0)]);
            self.is_full = more.len() > room;
        }
        if self.is_full { Err(fmt::Error) } else { Ok(()) }
    }
}

/// Formats a value of the application's, whose `Display` may panic or never end.
pub fn displayed(value: &dyn Display) -> String {
    let mut output = Bounded::default();
    if panics::contained(|| write!(output, "{value}")).is_none() {
        return "an error that panics when it is printed".to_owned();
    }
    if output.is_full {
        // Part of a URL would not show where its password is.
        output.text.truncate(output.text.rfind(char::is_whitespace).unwrap_or(0));
        output.text.push_str(" ...");
    }
    output.text
}

/// An error with its sources, which some drivers leave out of their own message.
pub fn error_chain(error: &dyn Error) -> String {
    chain(error, |cause| cause.to_string(), |cause| cause.source())
}

/// The same where the application has not asked for it, so with the care of [`displayed`].
pub fn displayed_chain(error: &dyn Error) -> String {
    chain(error, |cause| displayed(cause), |cause| panics::contained(|| cause.source())?)
}

fn chain<'a>(
    error: &'a dyn Error,
    show: fn(&dyn Error) -> String,
    source: fn(&'a dyn Error) -> Option<&'a (dyn Error + 'static)>,
) -> String {
    let mut text = show(error);
    let sources = iter::successors(source(error), |&cause| source(cause));
    for cause in sources.take(MAX_SOURCES).map(show) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

/// Escapes the characters that could move a terminal's cursor or reorder its text.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_unsafe(c) { escaped.extend(c.escape_default()) } else { escaped.push(c) }
    }
    Cow::Owned(escaped)
}

/// Application text as it is kept: without passwords, and of at most `limit` characters.
pub(crate) fn kept(text: &str, limit: usize) -> String {
    let text = redact(text);
    match text.char_indices().nth(limit) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.into_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_and_reordering_characters_are_escaped_and_scripts_are_kept() {
        assert_eq!(printable("a\x1b[2J\n\u{9b}\u{202e}"), r"a\u{1b}[2J\n\u{9b}\u{202e}");
        assert_eq!(printable("заказы \"注文\""), "заказы \"注文\"");
    }

    struct Shown(fn(&mut fmt::Formatter<'_>) -> fmt::Result);

    impl Display for Shown {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.0(f)
        }
    }

    #[test]
    fn a_value_that_never_ends_is_cut_between_two_words() {
        fn endless(f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("at pg://app:hünter2@db ")?;
            endless(f)
        }
        let text = displayed(&Shown(endless));
        assert!(text.len() < MAX_DISPLAYED_BYTES + 5);
        assert!(text.split(' ').all(|word| ["at", "pg://app:hünter2@db", "..."].contains(&word)));
    }

    #[test]
    fn a_value_that_panics_or_fails_is_survived() {
        assert!(displayed(&Shown(|_| unreachable!())).contains("panics"));
        assert_eq!(displayed(&Shown(|f| f.write_str("half").and(Err(fmt::Error)))), "half");
    }

    #[test]
    fn a_password_is_removed_before_the_text_is_cut() {
        assert_eq!(kept("pg://u:secret@hôte/db", 13), "pg://u:***@hô...");
    }
}
