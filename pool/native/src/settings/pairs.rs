//! Reading `Key=Value;` strings, and libpq's `key=value key=value`.

use crate::ConfigError;

#[derive(Clone)]
pub(crate) struct Pair {
    pub(crate) key: String,
    pub(crate) value: String,
    /// It follows an unquoted password, and may really be the rest of it.
    after_password: bool,
}

impl Pair {
    pub(super) fn new(key: String, value: String, previous: Option<&Self>) -> Self {
        Self { key, value, after_password: previous.is_some_and(Self::is_password) }
    }

    fn is_password(&self) -> bool {
        is_password(&self.key)
    }

    /// Its key, for an error that says that nobody knows it.
    pub(crate) fn describe_key(&self) -> String {
        match self.after_password {
            true => "the key after the password (quote a password that has a separator)".to_owned(),
            false => format!("`{}`", self.key),
        }
    }
}

fn is_password(key: &str) -> bool {
    let key = letters(key);
    key.contains("password") || key == "pwd" || key == "psw"
}

/// A key without its letter case and separators.
pub(crate) fn letters(key: &str) -> String {
    key.chars()
        .filter(|c| !matches!(c, '_' | '-' | '.' | ' '))
        .flat_map(char::to_lowercase)
        .collect()
}

/// Whether `text` starts with `key=`.
pub(super) fn starts_with_key(text: &str) -> bool {
    let is_plain = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.' | ' ' | '\t');
    text.split_once('=').is_some_and(|(key, _)| !key.trim().is_empty() && key.chars().all(is_plain))
}

pub(super) fn parse(text: &str) -> Result<Vec<Pair>, ConfigError> {
    // Spaces separate pairs only where nothing else does, so that keys and values can hold them.
    let spaced = read(text, Style::Spaces).filter(|pairs| pairs.len() > 1);
    let by_separator = || read(text, Style::Semicolons);
    let pairs =
        if text.contains('\n') { by_separator().or(spaced) } else { spaced.or_else(by_separator) };
    pairs.ok_or_else(|| {
        ConfigError::new("expected `Key=Value;` pairs; put a value that contains `;` in quotes")
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Semicolons,
    /// libpq's, in which a backslash escapes the next character.
    Spaces,
}

fn read(mut text: &str, style: Style) -> Option<Vec<Pair>> {
    let mut pairs: Vec<Pair> = Vec::new();
    let mut was_quoted = false;
    loop {
        text = text.trim_start_matches(|c: char| {
            c.is_whitespace() || (c == ';' && style == Style::Semicolons)
        });
        if text.is_empty() {
            return Some(pairs);
        }
        let (key, rest) = text.split_once('=').filter(|_| starts_with_key(text))?;
        let (key, rest) = (key.trim(), rest.trim_start_matches([' ', '\t']));
        if style == Style::Spaces && key.contains(' ') {
            return None;
        }
        let quoted = quoted(rest, style);
        let previous = pairs.last().filter(|_| !was_quoted);
        was_quoted = quoted.is_some();
        let (value, rest) = quoted.or_else(|| bare(rest, style))?;
        // Once spaces have separated pairs, a password may have a `;`. Elsewhere it is a separator.
        if !was_quoted && value.contains(';') && (pairs.is_empty() || !is_password(key)) {
            return None;
        }
        pairs.push(Pair::new(key.to_owned(), value, previous));
        text = rest;
    }
}

/// A value in quotes or braces, in which a doubled closing mark stands for itself.
fn quoted(text: &str, style: Style) -> Option<(String, &str)> {
    let mut chars = text.chars();
    let close = match chars.next()? {
        '{' => '}',
        quote @ ('\'' | '"') => quote,
        _ => return None,
    };
    let mut value = String::new();
    loop {
        match chars.next()? {
            '\\' if style == Style::Spaces => value.push(chars.next()?),
            c if c != close => value.push(c),
            _ if chars.as_str().starts_with(close) => value.extend(chars.next()),
            _ => break,
        }
    }
    let rest = chars.as_str();
    let ends_here = rest.is_empty() || rest.starts_with(|c: char| c == ';' || c.is_whitespace());
    ends_here.then_some((value, rest))
}

fn bare(text: &str, style: Style) -> Option<(String, &str)> {
    if style == Style::Semicolons {
        let (value, rest) = text.split_at(text.find([';', '\n']).unwrap_or(text.len()));
        return Some((value.trim().to_owned(), rest));
    }
    let (mut chars, mut value) = (text.chars(), String::new());
    loop {
        match chars.next() {
            Some('\\') => value.push(chars.next()?),
            Some(c) if !c.is_whitespace() => value.push(c),
            _ => return Some((value, chars.as_str())),
        }
    }
}
