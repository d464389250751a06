//! Text with one layer undone of the escapes that could disguise a URL or a pair.

use std::ops::Range;

pub(super) struct Decoded {
    text: String,
    /// For each byte and for the end, its place in the original.
    origins: Vec<usize>,
}

impl Decoded {
    /// `None` if there is no such escape.
    pub(super) fn of(original: &str) -> Option<Self> {
        if !original.contains(['%', '\\']) {
            return None;
        }
        let (mut text, mut origins, mut at) = (String::new(), Vec::new(), 0);
        while let Some(first) = original[at..].chars().next() {
            let (character, length) = escape(&original[at..]).unwrap_or((first, first.len_utf8()));
            text.push(character);
            origins.resize(text.len(), at);
            at += length;
        }
        origins.push(at);
        (text.len() < at).then_some(Self { text, origins })
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn origin(&self, range: Range<usize>) -> Range<usize> {
        self.origins[range.start]..self.origins[range.end]
    }
}

/// The ASCII character that `text` starts with in escaped form, and the length of that form.
fn escape(text: &str) -> Option<(char, usize)> {
    let in_hex = ["%", r"\u00", r"\\u00"].into_iter().find_map(|mark| {
        let digits = text.strip_prefix(mark)?.get(..2)?;
        let byte = u8::from_str_radix(digits, 16).ok().filter(u8::is_ascii)?;
        Some((char::from(byte), mark.len() + 2))
    });
    in_hex.or_else(|| text.starts_with(r"\/").then_some(('/', 2)))
}
