//! A statement without its string literals and comments, where secrets and personal data stand.

/// Replaces each literal by `'…'`. The server may have cut the statement off inside one.
pub(super) fn without_literals(sql: &str) -> String {
    let (mut kept, mut rest) = (String::new(), sql);
    while let Some(first) = rest.chars().next() {
        let in_word = kept.ends_with(is_in_word);
        let (length, replacement) = match first {
            '\'' => (string(rest, false), Some("'…'")),
            'e' | 'E' if !in_word && rest[1..].starts_with('\'') => {
                (1 + string(&rest[1..], true), Some("'…'"))
            }
            '$' if !in_word && let Some(length) = dollar_quoted(rest) => (length, Some("'…'")),
            '"' => (rest[1..].find('"').map_or(rest.len(), |end| end + 2), None),
            '-' if rest.starts_with("--") => (rest.find('\n').unwrap_or(rest.len()), Some(" ")),
            '/' if rest.starts_with("/*") => (comment(rest), Some(" ")),
            _ => (first.len_utf8(), None),
        };
        kept.push_str(replacement.unwrap_or(&rest[..length]));
        rest = &rest[length..];
    }
    kept.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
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

#[cfg(test)]
mod tests {
    use super::without_literals;

    #[test]
    fn every_kind_of_literal_is_left_out() {
        for (sql, kept) in [
            ("SELECT 'secret', $1, 42", "SELECT '…', $1, 42"),
            ("SELECT 'it''s secret' AS \"o'clock\"", "SELECT '…' AS \"o'clock\""),
            (r"SELECT E'\'secret', 'C:\', 'secret'", "SELECT '…', '…', '…'"),
            ("SELECT e'a'\n'\\'secret' FROM t", "SELECT '…' FROM t"),
            ("DO $x$ secret $$ $x$; SELECT $$secret$$, a$b$", "DO '…'; SELECT '…', a$b$"),
            ("SELECT 1 -- don't\n, 'secret' /* a /* b */ secret */", "SELECT 1 , '…'"),
            ("UPDATE t SET größe = 'cut off in a secr", "UPDATE t SET größe = '…'"),
            ("SELECT $é$ cut off", "SELECT '…'"),
        ] {
            assert_eq!(without_literals(sql), kept);
        }
    }

    #[test]
    fn no_text_makes_it_panic() {
        let pieces = ["'", "E", "$", "a", "é", "\"", "\\", "/*", "*/", "--", "\n", "1", "→"];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5_000 {
            let sql: String =
                (0..random.usize(..9)).filter_map(|_| random.choice(pieces)).collect();
            assert!(without_literals(&sql).len() <= 5 * sql.len(), "{sql}");
        }
    }
}
