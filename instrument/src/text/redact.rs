//! Takes passwords out of URLs and `key=value` strings.

use std::{borrow::Cow, ops::Range};

const SECRET_KEYS: [&str; 7] = ["password", "passwd", "pass", "pwd", "secret", "token", "apikey"];

/// Replaces each password in `text` with `***`. In doubt it hides too much.
pub fn redact(text: &str) -> Cow<'_, str> {
    let mut secrets: Vec<_> = in_urls(text).chain(in_pairs(text)).collect();
    if secrets.is_empty() {
        return Cow::Borrowed(text);
    }
    secrets.sort_by_key(|secret| secret.start);
    let (mut redacted, mut done) = (String::new(), 0);
    for secret in secrets {
        if secret.start >= done {
            redacted.push_str(&text[done..secret.start]);
            redacted.push_str("***");
        }
        done = done.max(secret.end);
    }
    Cow::Owned(redacted + &text[done..])
}

/// People leave `@`, `/` and spaces in passwords unescaped, so the last `@` ends one.
fn in_urls(text: &str) -> impl Iterator<Item = Range<usize>> {
    text.match_indices("://").filter_map(|(scheme_end, _)| {
        let start = scheme_end + 3;
        let rest = &text[start..];
        let first_at = rest.find('@')?;
        let url = rest[first_at..].find("://").map_or(rest, |next| &rest[..first_at + next]);
        let credentials = &url[..url.rfind('@')?];
        let (user, _) = credentials.split_once(':')?;
        let is_user = !user.contains(|c: char| c == '/' || c.is_whitespace());
        is_user.then(|| start + user.len() + 1..start + credentials.len())
    })
}

fn in_pairs(text: &str) -> impl Iterator<Item = Range<usize>> {
    text.match_indices('=').filter_map(|(equals, _)| {
        let before = text[..equals].trim_end().as_bytes();
        let is_key = |key: &&str| {
            before.len() >= key.len()
                && before[before.len() - key.len()..].eq_ignore_ascii_case(key.as_bytes())
        };
        SECRET_KEYS.into_iter().find(is_key)?;
        let value = text[equals + 1..].trim_start();
        let start = text.len() - value.len();
        Some(start..start + value_length(value, &text[..equals]))
    })
}

fn value_length(value: &str, before: &str) -> usize {
    let closer = match value.chars().next() {
        Some('{') => '}',
        Some(quote @ ('\'' | '"')) => quote,
        _ if before.contains('?') => return value.find(['&', ' ', '\n']).unwrap_or(value.len()),
        _ if before.contains(';') || value.contains(';') => {
            return value.find(';').unwrap_or(value.len());
        }
        _ => return value.find(char::is_whitespace).unwrap_or(value.len()),
    };
    let mut chars = value.char_indices().skip(1).peekable();
    while let Some((index, c)) = chars.next() {
        let is_doubled = c == closer && chars.peek().is_some_and(|next| next.1 == closer);
        if c == '\\' || is_doubled {
            chars.next();
        } else if c == closer {
            return index + 1;
        }
    }
    value.len()
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn passwords_go_in_every_notation() {
        for (text, redacted) in [
            ("postgres://app:hunter2@db:5432/shop", "postgres://app:***@db:5432/shop"),
            ("redis://:p@ss/w rd@cache", "redis://:***@cache"),
            (
                "mysql://db/shop?user=a&PASSWORD=x%20y&ssl=1",
                "mysql://db/shop?user=a&PASSWORD=***&ssl=1",
            ),
            (r"host=db password='a \' b' user=x", "host=db password=*** user=x"),
            ("host=db sslpassword = abc user=x", "host=db sslpassword = *** user=x"),
            ("Host=db;Pwd=two words;Port=1", "Host=db;Pwd=***;Port=1"),
            ("Password={a;}}b};Port=1", "Password=***;Port=1"),
            ("a://u:1@h and b://v:2@h", "a://u:***@h and b://v:***@h"),
        ] {
            assert_eq!(redact(text), redacted);
        }
    }

    #[test]
    fn text_without_a_password_is_kept() {
        for text in ["postgres://app@db:5432/shop", "password authentication failed", "a=b"] {
            assert_eq!(redact(text), text);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn no_part_of_a_password_in_a_url_survives(password in "[XYZé@/?#&=;' ]{1,20}") {
            let url = format!("cannot reach postgres://app:{password}@db/shop");
            prop_assert_eq!(redact(&url), "cannot reach postgres://app:***@db/shop");
        }
    }
}
