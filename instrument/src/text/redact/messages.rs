//! Finds where an error's message may begin to quote a value.
//!
//! Servers do not escape what they quote, so the end of a value cannot be told. A message is kept
//! up to its first doubtful part, and after that only the phrases that are listed here.

use std::ops::Range;

use super::values::{opening_quote, quoted};

/// After these, a word names a part of the schema.
#[rustfmt::skip]
const BEFORE_A_NAME: &[&str] = &[
    "column", "constraint", "constraint failed", "enum", "extension", "function", "index",
    "parameter", "procedure", "relation", "schema", "sequence", "such database", "table", "trigger",
    "type", "variable", "view",
];
/// After these, a word in quotes says who connects, or where to.
#[rustfmt::skip]
const BEFORE_A_LOGIN: &[&str] = &[
    "database", "for name", "host", "host name", "role", "server at", "server on", "socket", "user",
];
/// After these come a colon and a message, or a code.
const BEFORE_A_MESSAGE: &[&str] =
    &["code", "errno", "error", "fatal", "from database", "using password"];
/// The fields of a `Debug` form that hold a message or a name.
#[rustfmt::skip]
const TELLING_FIELDS: &[&str] = &[
    "cause", "code", "column", "constraint", "database", "dbname", "desc", "description", "err",
    "error", "file", "host", "kind", "message", "msg", "reason", "routine", "schema", "severity",
    "source", "state", "table", "user",
];
/// What drivers put before a server's message.
#[rustfmt::skip]
const BEFORE_A_SERVERS: &[&str] = &[
    "DatabaseError", "DbError", "ERROR", "FATAL", "ResponseError", "ServerError", "SqliteError",
    "SqliteFailure", "from database",
];
/// What pools put before a hook's error, and a colon.
const BEFORE_A_HOOKS: &[&str] = &["` failed", "after_connect", "hook failed"];
/// The Redis client puts these in quotes.
const REDIS_CODES: &[&str] = &["BUSY", "DENIED", "MISCONF", "NOAUTH", "NOPERM", "OOM", "WRONGPASS"];
/// What a server or its driver puts in brackets, or after `=`, and is no value.
#[rustfmt::skip]
const ASIDES: &[&str] = &[
    "(code:", "(errno:", "(from a test connect)", "(max_client_conn)", "(server_login_retry)",
    "(using password:", "=false", "=true",
];
/// PostgreSQL's further lines, which have keys, rows and statements without any quote.
const FURTHER_LINES: &[&str] = &["CONTEXT:", "DETAIL:", "HINT:", "LINE ", "QUERY:"];
#[rustfmt::skip]
const REASONS: &[&str] = &[
    "(from a test connect)", "already exists", "connection refused", "does not exist",
    "is not a valid", "is out of range", "is outside the valid range", "max_connections",
    "max_user_connections", "no such file", "not found", "not recognized", "permission denied",
    "syntax error", "timed out", "too many connections",
];
/// In bytes. MySQL's names have up to 64 characters, and a socket's path about 100.
const LONGEST_NAME: usize = 200;

/// Who wrote the text from here on. The later ones are trusted less.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Author {
    /// A driver or a manager, whose numbers are addresses and codes.
    Client,
    /// A hook, which may pass a server's message on without saying so.
    Hook,
    Server,
}

pub(super) fn values(text: &str) -> Vec<Range<usize>> {
    let doubts = doubts(text, 0..text.len(), Author::Client, true);
    doubts.into_iter().flat_map(|doubt| around_reasons(text, doubt)).collect()
}

/// The doubtful parts of `message`. With `may_be_debug`, each string of a `Debug` form is a message of its own.
fn doubts(
    text: &str,
    message: Range<usize>,
    mut author: Author,
    may_be_debug: bool,
) -> Vec<Range<usize>> {
    let (mut found, mut at, mut depth) = (Vec::new(), message.start, 0usize);
    while let Some(first) = text[at..message.end].chars().next() {
        let (before, rest) = (&text[message.start..at], &text[at..message.end]);
        let length = match first {
            '"' if depth > 0 => {
                let length = quoted(rest, "\"");
                let inside = at + 1
                    ..at + rest[1..length].strip_suffix('"').map_or(length, |it| it.len() + 1);
                match before.strip_suffix("Some(").unwrap_or(before).strip_suffix(": ") {
                    Some(field) if !ends_with_any(field, TELLING_FIELDS) => found.push(inside),
                    _ => found.extend(doubts(text, inside, author, false)),
                }
                Some(length)
            }
            _ if first.is_alphanumeric() || first == '_' => {
                let word = &rest[..rest.find(|c| !is_in_word(c)).unwrap_or(rest.len())];
                let after = &rest[word.len()..];
                let opener =
                    ["(", " {"].into_iter().find(|it| after.starts_with(it)).filter(|_| {
                        may_be_debug
                            && depth == 0
                            && author < Author::Server
                            && first.is_uppercase()
                    });
                depth += usize::from(opener.is_some());
                let is_kept =
                    depth > 0 || author == Author::Client || is_prose(before, word, after);
                author = author.max(author_after(&text[message.start..at + word.len()], after));
                let is_further = FURTHER_LINES.iter().any(|line| rest.starts_with(line));
                (is_kept && !is_further).then_some(word.len() + opener.map_or(0, str::len))
            }
            '(' | '{' | '[' | ')' | '}' | ']' if depth > 0 => {
                depth = if "({[".contains(first) { depth + 1 } else { depth - 1 };
                Some(1)
            }
            _ => kept_mark(before, first, rest, if depth > 0 { Author::Client } else { author }),
        };
        let Some(length) = length else {
            found.push(at + if rest.starts_with(": ") { 2 } else { 0 }..message.end);
            break;
        };
        at += length;
    }
    found
}

fn author_after(so_far: &str, after: &str) -> Author {
    if BEFORE_A_SERVERS.iter().any(|mark| so_far.ends_with(mark)) {
        Author::Server
    } else if after.starts_with(':') && BEFORE_A_HOOKS.iter().any(|mark| so_far.ends_with(mark)) {
        Author::Hook
    } else {
        Author::Client
    }
}

/// Whether a word without quotes is one of the message's own, a name or an error's code.
fn is_prose(before: &str, word: &str, after: &str) -> bool {
    let is_plain = !word.contains(|c: char| c.is_numeric() || c == '@')
        && (word.starts_with(char::is_uppercase) || !word.contains(char::is_uppercase));
    let lead = before.trim_end_matches([' ', ':']);
    is_plain || is_code(before, word, after) || ends_with_any(lead, BEFORE_A_NAME)
}

/// Such as `(code: 5)`, `os error 111`, and MySQL's `1045 (28000):` in either order.
fn is_code(before: &str, word: &str, after: &str) -> bool {
    let is_first = after.starts_with(": ")
        || after.strip_prefix(" (").and_then(|it| it.get(4..8)).is_some_and(|it| it.contains("):"));
    let is_second = before.ends_with(" (") && after.starts_with("):");
    let is_labelled =
        ["(code: ", "(errno: ", "os error ", "at line "].iter().any(|it| before.ends_with(it));
    let starts_message = ends_with_any(before.trim_end_matches([' ', ':']), BEFORE_A_MESSAGE);
    word.len() <= 5 && (is_labelled || is_second || is_first && starts_message)
}

/// The length of the punctuation, or of the quoted name, that `rest` starts with. `None` for a value.
fn kept_mark(before: &str, first: char, rest: &str, author: Author) -> Option<usize> {
    let is_after_word = before.ends_with(char::is_alphabetic);
    match (first, opening_quote(rest)) {
        ('\'' | '’', _) if is_after_word && is_contraction(&rest[first.len_utf8()..]) => {
            Some(first.len_utf8())
        }
        // mysql_async puts a server's whole message between a backtick and one of these.
        ('\'', _) if rest.len() == 1 => Some(1),
        // Rust's own messages put names in these.
        ('`', _) if author < Author::Server => Some(1),
        (_, Some(quote)) => quoted_name(before, quote, rest),
        ('«' | '»' | '‘'..='‟' | '‹' | '›' | '「' | '『', _) => None,
        ('\\', _) if rest[1..].starts_with(['n', 'r', 't']) => Some(2),
        (':', _) if author == Author::Server && is_after_word && rest.starts_with(": ") => {
            let lists = [BEFORE_A_MESSAGE, BEFORE_A_NAME, BEFORE_A_SERVERS];
            lists.iter().any(|words| ends_with_any(before, words)).then_some(2)
        }
        ('(' | '[' | '{' | '<' | '=', _) if author == Author::Server => {
            // A function's types, or a code after another.
            let goes_on =
                first == '(' && (is_after_word || before.trim_end().ends_with(char::is_numeric));
            (goes_on || ASIDES.iter().any(|aside| rest.starts_with(aside))).then_some(1)
        }
        _ => Some(first.len_utf8()),
    }
}

fn is_contraction(after: &str) -> bool {
    ["t ", "s ", "re ", "ve ", "ll "].iter().any(|ending| after.starts_with(ending))
}

fn quoted_name(before: &str, quote: &str, rest: &str) -> Option<usize> {
    let (name, after) = rest[quote.len()..].split_once(quote)?;
    let is_introduced = match before.strip_suffix(' ') {
        Some(lead) => ends_with_any(lead, BEFORE_A_NAME) || ends_with_any(lead, BEFORE_A_LOGIN),
        // The host of `'app'@'host'`, and the table of `"shop"."orders"`.
        None => before.strip_suffix(['@', '.']).is_some_and(|lead| lead.ends_with(quote)),
    };
    let is_redis_code = REDIS_CODES.contains(&name) && after.starts_with(": ");
    let is_whole = name.len() <= LONGEST_NAME && !after.starts_with(char::is_alphanumeric);
    ((is_introduced || is_redis_code) && is_whole).then_some(rest.len() - after.len())
}

/// With what joins the parts of an address or a token, which are judged as one.
fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || "_@.-+".contains(c)
}

/// Whether the last words of `text` are one of `phrases`, in any letter case.
fn ends_with_any(text: &str, phrases: &[&str]) -> bool {
    phrases.iter().any(|phrase| {
        let parts = text.len().checked_sub(phrase.len()).and_then(|at| text.split_at_checked(at));
        parts.is_some_and(|(head, end)| {
            end.eq_ignore_ascii_case(phrase) && !head.ends_with(is_in_word)
        })
    })
}

/// `doubt` without the known phrases in it, each with the spaces beside it.
fn around_reasons(text: &str, doubt: Range<usize>) -> Vec<Range<usize>> {
    let hidden = text[doubt.clone()].to_ascii_lowercase();
    let mut reasons: Vec<_> =
        REASONS.iter().filter_map(|it| hidden.rfind(it).map(|at| at..at + it.len())).collect();
    reasons.sort_by_key(|reason| reason.start);
    let (mut parts, mut start) = (Vec::new(), 0);
    for reason in reasons {
        parts.push(start..hidden[..reason.start].trim_end_matches([' ', ':']).len());
        start = hidden.len() - hidden[reason.end..].trim_start_matches(' ').len();
    }
    parts.push(start..hidden.len());
    parts.into_iter().map(|part| doubt.start + part.start..doubt.start + part.end).collect()
}
