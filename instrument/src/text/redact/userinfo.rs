//! Finds the credentials that stand before the `@` of an address.
//!
//! People leave `@`, `/` and spaces in passwords unescaped, so the last `@` ends one.

use std::ops::Range;

/// Where a lone name before the `@` is a user's. Elsewhere it is a token.
const SCHEMES_WITH_USERS: &[&str] = &["postgres", "postgresql", "mysql", "mariadb", "mongodb"];
const SCHEMES_OF_FILES: &[&str] = &["file", "sqlite"];
/// Tokens are at least this long, and few users' names are.
const TOKEN_LENGTH: usize = 20;

pub(super) fn in_urls(text: &str) -> Vec<Range<usize>> {
    let last_at = text.rfind('@').unwrap_or(0);
    let (mut found, mut done) = (Vec::new(), 0);
    for (scheme_end, _) in text.match_indices("://") {
        if scheme_end < done {
            continue;
        }
        let is_among = |schemes: &[&str]| schemes.iter().any(|s| text[..scheme_end].ends_with(s));
        let start = scheme_end + "://".len();
        let head_end = end_of(text, start, |c| c == ':' || c == '/' || c.is_whitespace());
        let head = &text[start..head_end];
        if let Some((name, _)) = head.rsplit_once('@')
            && !(is_among(SCHEMES_WITH_USERS) && is_plain(name))
        {
            found.push(start..start + name.len());
        }
        let Some(rest) = text[head_end..].strip_prefix(':') else { continue };
        let password = head_end + 1;
        if password <= last_at {
            done = password + length_to_last_at(rest);
            // A token may stand as the user, with no password or a fixed one.
            let is_token = head.len() >= TOKEN_LENGTH
                && head.contains(|c: char| c.is_ascii_digit())
                || password == done && !is_plain(head)
                || &text[password..done] == "x-oauth-basic";
            found.push(if is_token { start } else { password }..done);
        } else if !(rest.starts_with(|c: char| c.is_ascii_digit() || c == '/')
            || head.contains(['[', '@'])
            || is_among(SCHEMES_OF_FILES))
        {
            // No port, so a URL that was cut off before its host.
            done = end_of(text, password, char::is_whitespace);
            found.push(password..done);
        }
    }
    found
}

fn end_of(text: &str, start: usize, ends: impl Fn(char) -> bool) -> usize {
    text[start..].find(ends).map_or(text.len(), |length| start + length)
}

/// The last before the next URL.
fn length_to_last_at(text: &str) -> usize {
    let first = text.find('@').unwrap_or(0);
    let url = text[first..].find("://").map_or(text, |next| &text[..first + next]);
    url.rfind('@').unwrap_or(first)
}

fn is_plain(name: &str) -> bool {
    name.len() < TOKEN_LENGTH && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_')
}

/// `user:password@host` within a word, and Go's `user:password@tcp(host)` within a line.
pub(super) fn without_scheme(text: &str) -> Vec<Range<usize>> {
    let (mut found, mut in_word, mut in_line) = (Vec::new(), None, None);
    for (at, character) in text.char_indices() {
        let (before, rest) = (&text[..at], &text[at + character.len_utf8()..]);
        match character {
            // After a quote it follows a name in JSON.
            ':' if !before.ends_with(['"', '\'']) && !rest.starts_with(char::is_whitespace) => {
                if rest.starts_with("//") && in_word.is_none() {
                    continue;
                }
                in_word.get_or_insert(at + 1);
                in_line.get_or_insert(at + 1);
            }
            '@' => {
                let is_go =
                    ["tcp(", "tcp4(", "tcp6(", "unix(", "/"].iter().any(|s| rest.starts_with(s));
                found.extend(if is_go { in_line } else { in_word }.map(|start| start..at));
            }
            '\n' => (in_word, in_line) = (None, None),
            _ if character.is_whitespace() => in_word = None,
            _ => {}
        }
    }
    found
}
