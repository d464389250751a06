//! SQL cut into tokens, by each server's rules for strings, names and comments.

use super::dialect::{
    Backslashes,
    Dialect::{self, MySql, Postgres, Sqlite, Unknown},
};

/// What a piece of SQL is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Token {
    /// A keyword or a bare name.
    Word,
    /// A name in quotes.
    QuotedName,
    /// SQLite's `"text"`, which is a string where no column has that name.
    NameOrString,
    /// A string or a number.
    Literal,
    /// Such as `$1`.
    Parameter,
    /// Space or a comment.
    Blank,
    /// One character of an operator or of punctuation.
    Symbol,
    /// All the rest, from a token that is never closed or whose end depends on the server's settings.
    Unclear,
}

/// Each token with its text.
#[derive(Debug, Clone)]
pub struct Tokens<'a> {
    rest: &'a str,
    dialect: Dialect,
    /// `None` where the server's setting is not known.
    backslashes: Option<Backslashes>,
}

impl<'a> Tokens<'a> {
    /// For a PostgreSQL session whose setting is known.
    pub fn of_postgres(sql: &'a str, backslashes: Backslashes) -> Self {
        Self { rest: sql, dialect: Postgres, backslashes: Some(backslashes) }
    }

    pub(super) fn new(sql: &'a str, dialect: Dialect) -> Self {
        Self { rest: sql, dialect, backslashes: None }
    }

    /// A shape has no string and no comment, so it is read the same whatever its dialect was.
    pub(super) fn of_shape(shape: &'a str) -> Self {
        Self::new(shape, Unknown)
    }

    pub(super) fn rest(&self) -> &'a str {
        self.rest
    }

    /// Goes past up to `most` bytes of words and plain symbols, and a single space after each.
    /// Most of a query is such, and this is much faster than taking each token.
    #[inline]
    pub(super) fn skip_plain(&mut self, most: usize) -> &'a str {
        let (bytes, mut at) = (self.rest.as_bytes(), 0);
        loop {
            let end = match bytes[at..] {
                [_, b'\'' | b'&', ..] | [b'.', b'0'..=b'9', ..] => break,
                [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => word_end(bytes, at + 1),
                [b',' | b'(' | b')' | b'=' | b'.' | b'*', ..] => at + 1,
                _ => break,
            };
            if end >= most {
                break;
            }
            at = end + usize::from(end < bytes.len() && bytes[end] == b' ');
        }
        let skipped;
        (skipped, self.rest) = self.rest.split_at(at);
        skipped
    }

    /// The next token and its length, if it is one of those that all dialects read alike.
    #[inline(always)]
    fn read_common(&self) -> Option<(Token, usize)> {
        let bytes = self.rest.as_bytes();
        match bytes[0] {
            b' ' | b'\t'..=b'\r' => Some((Token::Blank, 1)),
            b'a'..=b'z' | b'A'..=b'Z' | b'_' | 0x80.. => {
                let end = word_end(bytes, 1);
                let may_be_prefix = end == 1 && matches!(bytes, [_, b'\'' | b'&', ..]);
                if may_be_prefix { None } else { Some((Token::Word, end)) }
            }
            b',' | b'(' | b')' | b'=' => Some((Token::Symbol, 1)),
            _ => None,
        }
    }

    /// Any other token. `None` where its end is unclear.
    fn read(&self) -> Option<(Token, usize)> {
        let (text, bytes) = (self.rest, self.rest.as_bytes());
        Some(match (self.dialect, bytes) {
            (Postgres, [b'e' | b'E', b'\'', ..]) => (Token::Literal, self.quoted(1, true)?),
            (_, [b'b' | b'B' | b'n' | b'N' | b'x' | b'X', b'\'', ..]) => self.string(1)?,
            (Postgres, [b'u' | b'U', b'&', b'\'', ..]) => self.string(2)?,
            (_, [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..]) => (Token::Word, 1),
            (_, [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..]) => (Token::Literal, number(bytes)),
            (_, [b'\'', ..]) | (MySql, [b'"', ..]) => self.string(0)?,
            (Sqlite, [b'"', ..]) => (Token::NameOrString, self.quoted(0, false)?),
            (_, [b'"', ..]) | (MySql | Sqlite | Unknown, [b'`', ..]) => {
                (Token::QuotedName, self.quoted(0, false)?)
            }
            (Sqlite | Unknown, [b'[', ..]) => (Token::QuotedName, text.find(']')? + 1),

            (Postgres, [b'$', b'0'..=b'9', ..]) | (Sqlite, [b'?', ..]) => {
                (Token::Parameter, digits_end(bytes, 1))
            }
            (Postgres, [b'$', ..]) => (Token::Literal, dollar_quoted(text)?),
            (Sqlite, [b'$' | b':' | b'@' | b'#', ..]) => {
                // Its name may go on in brackets, with any character.
                let end = word_end(bytes, 1);
                (bytes.get(end) != Some(&b'(')).then_some((Token::Parameter, end))?
            }

            (Postgres, [b'-', b'-', ..]) => (Token::Blank, line(text, &['\n', '\r'])),
            (Sqlite, [b'-', b'-', ..])
            | (MySql, [b'#', ..] | [b'-', b'-'] | [b'-', b'-', ..=b' ' | 0x7f, ..]) => {
                (Token::Blank, line(text, &['\n']))
            }
            (Postgres, [b'/', b'*', ..]) => (Token::Blank, nested_comment(bytes)?),
            // A version or a mode decides whether these are code, a name and a string.
            (MySql, [b'/', b'*', b'!', ..] | [b'/', b'*', b'M', b'!', ..] | [b'[' | b'$', ..]) => {
                return None;
            }
            (MySql | Sqlite, [b'/', b'*', ..]) => {
                let end = text[2..].find("*/")? + 4;
                let is_hint_with_string =
                    bytes[2] == b'+' && text[..end].contains(['\'', '"', '`']);
                (!is_hint_with_string).then_some((Token::Blank, end))?
            }
            (_, [b'!'..=b'~', ..]) => (Token::Symbol, 1),
            _ => return None,
        })
    }

    /// The string whose quote stands at `start`.
    fn string(&self, start: usize) -> Option<(Token, usize)> {
        let end = match (self.dialect, self.backslashes) {
            (Sqlite, _) => self.quoted(start, false)?,
            (_, Some(setting)) => self.quoted(start, setting == Backslashes::InAllStrings)?,
            (_, None) => self.quoted(start, false).filter(|&end| {
                !self.rest.bytes().take(end).any(|byte| byte == b'\\')
                    || self.quoted(start, true) == Some(end)
            })?,
        };
        Some((Token::Literal, end))
    }

    /// The end of what the quote at `start` opens, in which a doubled quote stands for itself.
    fn quoted(&self, start: usize, has_escapes: bool) -> Option<usize> {
        let quote = char::from(self.rest.as_bytes()[start]);
        let mut rest = &self.rest[start + 1..];
        loop {
            let length = rest.bytes().position(|byte| byte == quote as u8)?;
            let (inside, after) = (&rest[..length], &rest[length + 1..]);
            let is_escaped =
                has_escapes && (inside.len() - inside.trim_end_matches('\\').len()) % 2 == 1;
            let is_continued = self.dialect == Postgres && quote == '\'';
            let next = if is_continued { after_blank_lines(after) } else { after };
            rest = match next.strip_prefix(quote) {
                _ if is_escaped => after,
                Some(more) => more,
                None => return Some(self.rest.len() - after.len()),
            };
        }
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = (Token, &'a str);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let (token, length) = match self.read_common() {
            Some(common) => common,
            None => self.read().unwrap_or((Token::Unclear, self.rest.len())),
        };
        let (text, rest) = self.rest.split_at(length);
        self.rest = rest;
        Some((token, text))
    }
}

/// Whether `word` is one of `keywords`, in any letter case.
#[inline]
pub(super) fn is_among(word: &str, keywords: &[&str]) -> bool {
    keywords.iter().any(|keyword| keyword.eq_ignore_ascii_case(word))
}

#[inline]
fn word_end(bytes: &[u8], mut at: usize) -> usize {
    static IS_IN_WORD: [bool; 256] = {
        let (mut table, mut byte) = ([true; 256], 0u8);
        while byte.is_ascii() {
            table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$');
            byte += 1;
        }
        table
    };
    while at < bytes.len() && IS_IN_WORD[bytes[at] as usize] {
        at += 1;
    }
    at
}

fn digits_end(bytes: &[u8], mut at: usize) -> usize {
    while at < bytes.len() && bytes[at].is_ascii_digit() {
        at += 1;
    }
    at
}

/// With any letters that follow it, as in `0xff` and `1_000`.
fn number(bytes: &[u8]) -> usize {
    let mut at = 0;
    loop {
        at = match bytes[at..] {
            [b'0'..=b'9' | b'.', ..] => at + 1,
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => at + 3,
            [b'a'..=b'z' | b'A'..=b'Z' | b'_' | 0x80.., ..] => word_end(bytes, at),
            _ => return at,
        };
    }
}

fn line(text: &str, ends: &[char]) -> usize {
    text.find(ends).unwrap_or(text.len())
}

/// What follows the space and the `--` comments that may part two pieces of one string.
fn after_blank_lines(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches(|c| matches!(c, ' ' | '\t'..='\r'));
        if !text.starts_with("--") {
            return text;
        }
        text = &text[line(text, &['\n', '\r'])..];
    }
}

fn dollar_quoted(text: &str) -> Option<usize> {
    let mark = &text[..text[..word_end(text.as_bytes(), 1)][1..].find('$')? + 2];
    Some(text[mark.len()..].find(mark)? + 2 * mark.len())
}

fn nested_comment(bytes: &[u8]) -> Option<usize> {
    let (mut depth, mut at) = (1usize, 2);
    while depth > 0 {
        (depth, at) = match bytes.get(at..at + 2)? {
            b"/*" => (depth + 1, at + 2),
            b"*/" => (depth - 1, at + 2),
            _ => (depth, at + 1),
        };
    }
    Some(at)
}
