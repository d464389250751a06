//! A target from `key=value` pairs, which libpq parts with spaces and others with `;`.

use super::parts::with_ports;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Separator {
    Space,
    Semicolon,
}

/// A password may hold the other separator, so two readings that both work have to agree.
pub(super) fn read(text: &str) -> Option<String> {
    match [Separator::Space, Separator::Semicolon].map(|separator| read_with(text, separator)) {
        [Some(one), Some(other)] => (one == other).then_some(one),
        [one, other] => one.or(other),
    }
}

fn read_with(mut text: &str, separator: Separator) -> Option<String> {
    let (mut host, mut port, mut database) = (None, None, None);
    while !text.is_empty() {
        let (key, rest) = text.split_once('=')?;
        let key = key.trim();
        let is_in_key = |c: char| {
            c.is_ascii_alphanumeric() || c == '_' || c == ' ' && separator == Separator::Semicolon
        };
        key.chars().all(is_in_key).then_some(())?;
        let (value, rest) = split_value(rest.trim_start(), separator)?;
        match key {
            // It has taken in the next pair.
            "host" | "port" | "dbname" | "user" if value.contains(['=', ';']) => return None,
            "host" => host = Some(value),
            "port" => port = Some(value),
            "dbname" => database = Some(value),
            _ => {}
        }
        text = rest.trim_start_matches(|c: char| c == ';' || c.is_whitespace());
    }
    with_ports(host, port, database)
}

/// The value that `text` starts with, without its quotes, and what follows it.
fn split_value(text: &str, separator: Separator) -> Option<(&str, &str)> {
    let closer = match (text.chars().next(), separator) {
        (Some('\''), _) => Some('\''),
        (Some('"'), _) => Some('"'),
        (Some('{'), Separator::Semicolon) => Some('}'),
        _ => None,
    };
    let is_separator =
        |c: char| if separator == Separator::Space { c.is_whitespace() } else { c == ';' };
    let text = &text[usize::from(closer.is_some())..];
    let mut chars = text.char_indices().peekable();
    while let Some((at, c)) = chars.next() {
        let is_doubled = Some(c) == closer && chars.peek().is_some_and(|&(_, next)| next == c);
        if is_doubled || c == '\\' && separator == Separator::Space {
            chars.next();
        } else if closer.map_or(is_separator(c), |closer| c == closer) {
            let rest = &text[at + c.len_utf8()..];
            let is_whole = closer.is_none() || rest.chars().next().is_none_or(is_separator);
            return is_whole.then_some((text[..at].trim_end(), rest));
        }
    }
    closer.is_none().then_some((text, ""))
}
