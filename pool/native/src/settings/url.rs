//! Splitting a URL into its address and its query.
//!
//! A general URL parser rejects several hosts, and cuts a password at a `#`, `/` or `?` that its
//! writer did not escape. The rest of that password would then show up as a host or a key.

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use super::pairs::Pair;
use crate::ConfigError;

const IN_CREDENTIALS: &AsciiSet = &CONTROLS.add(b'@').add(b'/').add(b'?').add(b'#').add(b' ');
const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-').remove(b'.');

pub(super) fn encode(text: &str) -> String {
    percent_encode(text.as_bytes(), IN_QUERY).to_string()
}

/// The part before the query, with its credentials escaped, and the query.
pub(super) fn split(url: &str) -> (String, &str) {
    let (scheme, rest) = url.split_at(url.find("://").map_or(0, |at| at + 3));
    let end = if scheme.is_empty() { 0 } else { end_of_credentials(rest).unwrap_or(0) };
    let (credentials, rest) = rest.split_at(end);
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    (format!("{scheme}{}{place}", percent_encode(credentials.as_bytes(), IN_CREDENTIALS)), query)
}

/// The last `@` that does not stand in a value of the query.
fn end_of_credentials(rest: &str) -> Option<usize> {
    let is_host = |host: &str| {
        let port = host.rsplit_once(':').filter(|_| !host.ends_with(']'));
        port.is_none_or(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let is_in_query = |before: &str| {
        before.match_indices('?').any(|(at, _)| {
            let place = before[..at].rsplit('@').next().unwrap_or_default();
            before[at..].contains('=') && is_host(place.split('/').next().unwrap_or_default())
        })
    };
    let ats = rest.rmatch_indices('@').map(|(at, _)| at);
    // A path with no host before it, as SQLite's, has no credentials.
    ats.filter(|_| !rest.starts_with(['/', '.'])).find(|&at| !is_in_query(&rest[..at]))
}

pub(super) fn query(query: &str) -> Result<Vec<Pair>, ConfigError> {
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let mut pairs: Vec<Pair> = Vec::new();
    let parts = query.trim_start_matches('?').split('&').filter(|part| !part.trim().is_empty());
    for (index, part) in parts.enumerate() {
        let (key, value) = part.split_once('=').ok_or_else(|| {
            ConfigError::new(format!("parameter {} of the URL's query has no `=`", index + 1))
        })?;
        pairs.push(Pair::new(decode(key).trim().to_owned(), decode(value), pairs.last()));
    }
    Ok(pairs)
}
