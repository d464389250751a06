//! SQL cut into tokens, by the server's rules for strings, names and comments.

/// Where a backslash escapes a quote, as `standard_conforming_strings` decides.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::postgres) enum Backslashes {
    #[default]
    InEscapeStrings,
    InAllStrings,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Token {
    /// A keyword, a bare name or a number.
    Word,
    QuotedName,
    Literal,
    /// Space or a comment.
    Blank,
    Symbol,
}

/// Each token with its text. One that is never closed runs to the end.
#[derive(Clone)]
pub(super) struct Tokens<'a> {
    pub(super) rest: &'a str,
    pub(super) backslashes: Backslashes,
}

impl<'a> Iterator for Tokens<'a> {
    type Item = (Token, &'a str);

    fn next(&mut self) -> Option<Self::Item> {
        let text = self.rest;
        let until = |is_end: fn(char) -> bool| text.find(is_end).unwrap_or(text.len());
        let (token, length) = match text.chars().next()? {
            '\'' => (Token::Literal, string(text, self.backslashes == Backslashes::InAllStrings)),
            'e' | 'E' if text[1..].starts_with('\'') => {
                (Token::Literal, 1 + string(&text[1..], true))
            }
            '$' => dollar_quoted(text).map_or((Token::Symbol, 1), |it| (Token::Literal, it)),
            '"' => (Token::QuotedName, text[1..].find('"').map_or(text.len(), |end| end + 2)),
            '-' if text.starts_with("--") => (Token::Blank, until(|c| c == '\n' || c == '\r')),
            '/' if text.starts_with("/*") => (Token::Blank, comment(text)),
            ' ' | '\t'..='\r' => (Token::Blank, 1),
            first if is_in_word(first) => (Token::Word, until(|c| !is_in_word(c) && c != '$')),
            _ => (Token::Symbol, 1),
        };
        self.rest = &text[length..];
        Some((token, &text[..length]))
    }
}

fn is_in_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || !c.is_ascii()
}

/// The length of the string that `text` starts with, and of those that continue it.
fn string(text: &str, has_escapes: bool) -> usize {
    let mut chars = text[1..].chars();
    while let Some(c) = chars.next() {
        if c == '\\' && has_escapes {
            chars.next();
        } else if c == '\'' {
            match chars.as_str().trim_start().strip_prefix('\'') {
                Some(continuation) => chars = continuation.chars(),
                None => break,
            }
        }
    }
    text.len() - chars.as_str().len()
}

fn dollar_quoted(text: &str) -> Option<usize> {
    let tag = &text[..text[1..].find(|c| !is_in_word(c))? + 1];
    let is_parameter = tag[1..].starts_with(|c: char| c.is_ascii_digit());
    let mark = text.get(..=tag.len()).filter(|mark| mark.ends_with('$') && !is_parameter)?;
    Some(text[mark.len()..].find(mark).map_or(text.len(), |end| end + 2 * mark.len()))
}

fn comment(text: &str) -> usize {
    let (mut depth, mut at) = (0, 0);
    while let Some(pair) = text.as_bytes().get(at..at + 2) {
        (depth, at) = match pair {
            b"/*" => (depth + 1, at + 2),
            b"*/" if depth == 1 => return at + 2,
            b"*/" => (depth - 1, at + 2),
            _ => (depth, at + 1),
        };
    }
    text.len()
}
