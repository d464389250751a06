//! Where a secret's value ends.

use super::keys::{is_in_word, is_setting};

/// What stands in a value's place and gives nothing away: `using password: YES`, `token = $1`.
const NO_VALUES: &[&str] = &["***", "None", "null", "YES", "NO", "?"];
const COLONS: &[&str] = &[": ", "\":", "\\\":"];
/// How far ahead the name of the next setting is looked for.
const LONGEST_NAME: usize = 40;

/// The first `length` bytes of `from`, which runs to the end of the text.
pub(super) struct Value<'a> {
    pub(super) from: &'a str,
    pub(super) length: usize,
}

/// What parts a value from its name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Notation {
    /// A connection string, a query or SQL.
    Equals,
    /// `Debug`, JSON, YAML or a header.
    Colon,
    /// A command line.
    Argument,
}

/// The value that `from` starts with. `in_string` says that a double quote is open around it.
pub(super) fn read(from: &str, notation: Notation, in_string: bool) -> Option<Value<'_>> {
    let length = if is_no_value(from) {
        return None;
    } else if let Some(quote) = opening_quote(from) {
        quoted(from, quote)
    } else if notation == Notation::Equals && from.starts_with('{') {
        quoted(from, "}")
    } else {
        match bracketed(from) {
            Some(end) if notation == Notation::Colon && is_at_an_end(&from[end..]) => end,
            end => unquoted(from, end.unwrap_or(0), notation, in_string),
        }
    };
    Some(Value { from, length })
}

fn is_no_value(text: &str) -> bool {
    let number = text.strip_prefix('$').and_then(|n| n.strip_prefix(|c: char| c.is_ascii_digit()));
    let rest = number.or_else(|| NO_VALUES.iter().find_map(|word| text.strip_prefix(word)));
    let is_hidden = text.starts_with("***") && rest.is_some_and(is_at_an_end);
    let is_whole = |rest: &str| rest.is_empty() || rest.starts_with([' ', ',', ')', '}', '\n']);
    is_hidden || rest.is_some_and(is_whole)
}

fn is_at_an_end(rest: &str) -> bool {
    rest.chars().next().is_none_or(|c| c.is_whitespace() || ",;:&)]}>\"'`\\".contains(c))
}

/// The quote that `text` starts with, and the backslashes that escape it inside other strings.
pub(super) fn opening_quote(text: &str) -> Option<&str> {
    let backslashes = text.bytes().take(15).take_while(|&byte| byte == b'\\').count();
    text[backslashes..].starts_with(['"', '\'', '`']).then(|| &text[..=backslashes])
}

/// The length of a string that ends with `closer`, which is escaped by a backslash or by doubling.
pub(super) fn quoted(text: &str, closer: &str) -> usize {
    let (depth, mark) = (closer.len() - 1, closer.as_bytes()[closer.len() - 1]);
    let (mut at, mut backslashes) = (closer.len(), 0);
    while let Some(&byte) = text.as_bytes().get(at) {
        at += 1;
        // Each string around this one doubles the backslashes, but escapes only a double quote.
        let is_unescaped = match mark {
            b'"' => backslashes % (2 * depth + 2) == depth,
            _ => backslashes == depth,
        };
        if byte == mark {
            // Where doubling is the escape, a backslash may be plain text.
            if text[at..].starts_with(closer) && (is_unescaped || mark != b'"') {
                at += closer.len();
            } else if is_unescaped && is_at_an_end(&text[at..]) {
                return at;
            }
        }
        backslashes = if byte == b'\\' { backslashes + 1 } else { 0 };
    }
    text.len()
}

/// The length of such as `Some("x")`, `Secret { .. }`, `b"x"` or `[104, 105]`.
fn bracketed(text: &str) -> Option<usize> {
    let mut at = text.find(|c| !is_in_word(c))?;
    if let Some(quote) = opening_quote(&text[at..]).filter(|_| &text[..at] == "b") {
        return Some(at + quoted(&text[at..], quote));
    }
    at += usize::from(text[at..].starts_with(" {"));
    if !text[at..].starts_with(['(', '[', '{']) {
        return None;
    }
    let mut depth = 0usize;
    while let Some(character) = text[at..].chars().next() {
        let rest = &text[at..];
        let string = || opening_quote(rest).map(|quote| quoted(rest, quote));
        at += escaped_character(rest).or_else(string).unwrap_or(character.len_utf8());
        match character {
            '(' | '[' | '{' => depth += 1,
            ')' | ']' | '}' if depth == 1 => break,
            ')' | ']' | '}' => depth -= 1,
            _ => {}
        }
    }
    Some(at)
}

/// The length of `'\\'` or `'\''` in a list of characters, which as a string would seem to go on.
fn escaped_character(text: &str) -> Option<usize> {
    let quotes = text.strip_prefix(r"'\")?.trim_start_matches('\\');
    let rest = quotes.strip_prefix("''").or_else(|| quotes.strip_prefix('\''))?;
    rest.starts_with([',', ']']).then_some(text.len() - rest.len())
}

/// It may hold spaces, `;` and `&`, so it runs on from `start` until something else clearly begins.
fn unquoted(text: &str, start: usize, notation: Notation, in_string: bool) -> usize {
    let ends = |&(offset, character): &(usize, char)| {
        let (before, rest) =
            (&text[..start + offset], &text[start + offset + character.len_utf8()..]);
        match character {
            '\n' | '\r' => true,
            // An error's cause follows.
            ':' => !before.is_empty() && rest.starts_with(' '),
            '"' => in_string && !before.ends_with('\\') && closes_a_field(rest),
            ' ' if notation == Notation::Argument => rest.starts_with("--"),
            ',' if notation == Notation::Colon && next_name(rest, COLONS).is_some() => true,
            ' ' | ';' | '&' | ',' => {
                next_name(rest, &["="]).or_else(|| next_name(rest, COLONS)).is_some_and(is_setting)
            }
            _ => false,
        }
    };
    text[start..].char_indices().find(ends).map_or(text.len(), |(offset, _)| start + offset)
}

fn closes_a_field(rest: &str) -> bool {
    rest.is_empty()
        || [", ", ",\"", ",\n", ")", "}", " }", ": "].iter().any(|s| rest.starts_with(s))
}

/// The name that `text` starts with, if one of `signs` follows it.
fn next_name<'a>(text: &'a str, signs: &[&str]) -> Option<&'a str> {
    let text = text.strip_prefix(' ').unwrap_or(text);
    let text = &text[opening_quote(text).map_or(0, str::len)..];
    let bytes = text.bytes().take(LONGEST_NAME);
    let (name, rest) =
        text.split_at(bytes.take_while(|&b| is_in_word(b.into()) || b == b' ').count());
    let has_value = signs.iter().any(|sign| rest.starts_with(sign));
    (has_value && !name.is_empty()).then_some(name)
}
