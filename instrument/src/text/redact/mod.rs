//! Takes secrets out of text that others wrote.
//!
//! No finder reads a byte more than a few times, so the time is linear.

mod addresses;
mod decoded;
#[cfg(test)]
mod error_tests;
mod keys;
mod messages;
mod pairs;
#[cfg(test)]
mod tests;
mod userinfo;
mod values;

use std::{borrow::Cow, ops::Range};

use decoded::Decoded;

/// A URL within a URL within JSON.
const MOST_ENCODINGS: usize = 3;

/// Replaces each password, token and key in `text` with `***`. In doubt it hides too much.
///
/// A secret is known by what stands beside it: a name such as `password`, or its place in a URL.
pub fn redact(text: &str) -> Cow<'_, str> {
    hide(text, secrets_in(text, MOST_ENCODINGS))
}

/// As [`redact`], and also without the values that a server's message may quote.
pub fn redact_error(text: &str) -> Cow<'_, str> {
    let found =
        [secrets_in(text, MOST_ENCODINGS), addresses::unnamed_parts(text), messages::values(text)];
    hide(text, found.concat())
}

fn hide(text: &str, mut secrets: Vec<Range<usize>>) -> Cow<'_, str> {
    secrets.retain(|secret| !secret.is_empty());
    if secrets.is_empty() {
        return Cow::Borrowed(text);
    }
    secrets.sort_by_key(|secret| secret.start);
    let (mut redacted, mut done) = (String::new(), 0);
    for secret in secrets {
        if secret.start > done || redacted.is_empty() {
            redacted.push_str(&text[done..secret.start]);
            redacted.push_str("***");
        }
        done = done.max(secret.end);
    }
    Cow::Owned(redacted + &text[done..])
}

/// Looks at the text as it is, and again after each decoding.
fn secrets_in(text: &str, decodings: usize) -> Vec<Range<usize>> {
    let mut secrets =
        [userinfo::in_urls(text), userinfo::without_scheme(text), pairs::values(text)].concat();
    if decodings > 0
        && let Some(decoded) = Decoded::of(text)
    {
        let found = secrets_in(decoded.text(), decodings - 1);
        secrets.extend(found.into_iter().map(|secret| decoded.origin(secret)));
    }
    secrets
}
