//! Finds the values that follow the name of a secret, in any notation.

use std::ops::Range;

use super::{
    keys::{Key, is_in_word},
    values::{self, Notation, Value, opening_quote},
};

pub(super) fn values(text: &str) -> Vec<Range<usize>> {
    let (mut found, mut at, mut previous, mut in_string) = (Vec::new(), 0, "", false);
    while let Some(gap) = text[at..].find(is_in_word) {
        let start = at + gap;
        in_string ^= has_odd_quotes(&text[at..start]);
        at = text[start..].find(|c| !is_in_word(c)).map_or(text.len(), |length| start + length);
        let (before, word, after) = (&text[..start], &text[start..at], &text[at..]);
        let secret = match Key::of(word, previous) {
            Some(key) => Name { key, before, word }.value(after, in_string),
            None if word == "-----BEGIN" => private_key(after),
            None => None,
        };
        if let Some(Value { from, length }) = secret {
            let start = text.len() - from.len();
            in_string ^= has_odd_quotes(&text[at..start]);
            found.push(start..start + length);
            // A value that ran on too far may have taken in the name of the next secret.
            at = start + last_key(&from[..length]).unwrap_or(length);
        }
        previous = word;
    }
    found
}

fn last_key(text: &str) -> Option<usize> {
    let key = text.rsplit(|c| !is_in_word(c)).find(|word| Key::of(word, "").is_some())?;
    Some(key.as_ptr().addr() - text.as_ptr().addr())
}

fn has_odd_quotes(text: &str) -> bool {
    text.match_indices('"').filter(|(at, _)| !text[..*at].ends_with('\\')).count() % 2 == 1
}

/// The body of a PEM block.
fn private_key(after_begin: &str) -> Option<Value<'_>> {
    let label = after_begin.bytes().take_while(|b| b.is_ascii_uppercase() || *b == b' ').count();
    let (label, body) = after_begin.split_at(label);
    let from = body.strip_prefix("-----").filter(|_| label.ends_with("PRIVATE KEY"))?;
    Some(Value { from, length: from.find("-----END").unwrap_or(from.len()) })
}

/// The name of a secret, where it stands.
struct Name<'a> {
    key: Key,
    before: &'a str,
    word: &'a str,
}

impl Name<'_> {
    fn value<'a>(&self, after: &'a str, in_string: bool) -> Option<Value<'a>> {
        let value = |from: &'a str, notation| values::read(from.trim_start(), notation, in_string);
        let quote = opening_quote(after);
        let mark = after[quote.map_or(0, str::len)..].trim_start();
        match self.key {
            Key::Scheme => return in_prose(after),
            Key::Identified => return value(after_by(after)?, Notation::Equals),
            Key::Bare => {
                let from = mark.strip_prefix('=')?.trim_start();
                let is_secret = opening_quote(from).is_some() || self.before.ends_with(['?', '&']);
                return value(Some(from).filter(|_| is_secret)?, Notation::Equals);
            }
            _ => {}
        }
        if let Some(from) = ["=>", ":=", "="].iter().find_map(|sign| mark.strip_prefix(sign)) {
            value(from, Notation::Equals)
        } else if let Some(from) = mark.strip_prefix(':') {
            let is_other = from.starts_with(':') || quote.is_none() && self.is_no_label(from);
            if is_other { None } else { value(from, Notation::Colon) }
        } else if quote.is_some() {
            // `("password", "x")`, or a list of arguments.
            let from = mark.strip_prefix(',')?.trim_start();
            opening_quote(from).filter(|_| self.before.ends_with(['"', '\'']))?;
            value(from, Notation::Colon)
        } else if let Some(from) = after.strip_prefix('>').filter(|_| self.before.ends_with('<')) {
            Some(Value { from, length: from.find("</").unwrap_or(from.len()) })
        } else if let Some(inner) = after.strip_prefix('(') {
            // `Password("x")`, but not `InvalidToken(Expired)`.
            let is_sure = self.key == Key::Sure && inner != "s)";
            let has_data = opening_quote(inner.trim_start()).is_some() || inner.starts_with('[');
            if is_sure || has_data { value(after, Notation::Colon) } else { None }
        } else if after.starts_with([' ', '\t']) && self.word.starts_with('-') {
            value(mark, Notation::Argument)
        } else if opening_quote(mark).is_some() {
            value(mark, Notation::Colon)
        } else {
            in_prose(after)
        }
    }

    /// Whether what follows its colon is a port, the next clause of a message, or a pool's role.
    fn is_no_label(&self, after_colon: &str) -> bool {
        let digits = after_colon.bytes().take(6).take_while(u8::is_ascii_digit).count();
        let is_port = (2..=5).contains(&digits) && !after_colon[digits..].starts_with(is_in_word);
        let is_clause = || {
            let first = after_colon.strip_prefix(' ').and_then(after_plain_word);
            let second = first.and_then(|rest| rest.strip_prefix(' ')).and_then(after_plain_word);
            self.before.ends_with(' ') && second.is_some()
        };
        let is_role = self.word == "auth" && after_plain_word(after_colon).is_some();
        self.key == Key::Likely && (is_port || is_role || is_clause())
    }
}

/// What follows a word of letters, of which only the first may be a capital.
fn after_plain_word(text: &str) -> Option<&str> {
    let rest = text.strip_prefix(|c: char| c.is_ascii_alphabetic())?;
    let rest = rest.trim_start_matches(|c: char| c.is_ascii_lowercase());
    (rest.is_empty() || rest.starts_with([' ', ':', ',', '.', '\n', '"', '\\'])).then_some(rest)
}

/// What follows `BY` or `WITH`, in any letter case.
fn after_by(text: &str) -> Option<&str> {
    let text = text.trim_start();
    let (word, rest) = text.split_at(text.find(|c: char| !c.is_ascii_alphabetic())?);
    ["by", "with"].iter().any(|known| word.eq_ignore_ascii_case(known)).then_some(rest)
}

/// With only a space before it, a secret has to look unlike a word: `with password hunter2`.
fn in_prose(after: &str) -> Option<Value<'_>> {
    let from = [" is ", " was ", " "].iter().find_map(|gap| after.strip_prefix(gap))?;
    if let Some(quote) = opening_quote(from) {
        return Some(Value { from, length: values::quoted(from, quote) });
    }
    let word = &from[..from.find(char::is_whitespace).unwrap_or(from.len())];
    let is_odd = |pair: &[u8]| {
        pair[0].is_ascii_alphabetic() && pair[1].is_ascii_digit()
            || pair[0].is_ascii_digit() && pair[1].is_ascii_alphabetic()
            || pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase()
    };
    // A name with a value of its own is left to be read as such.
    let name = word.trim_end_matches('=');
    let is_pair = name.contains('=') || word.ends_with(':');
    (!is_pair && name.as_bytes().windows(2).any(is_odd))
        .then_some(Value { from, length: word.len() })
}
