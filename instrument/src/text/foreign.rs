//! The application's text, as it is kept and shown.

use std::borrow::Cow;

use super::redact::redact;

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

    #[test]
    fn a_password_is_removed_before_the_text_is_cut() {
        assert_eq!(kept("pg://u:secret@hôte/db", 13), "pg://u:***@hô...");
    }
}
