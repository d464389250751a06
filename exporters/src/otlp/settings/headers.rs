//! The headers of every request. No error repeats a value, which may be a secret.

use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;

use super::{Error, Named};

/// `listed` is the variable, with percent-encoded values. Its headers win.
pub(super) fn merge(
    in_code: &[(String, String)],
    listed: Option<&Named<String>>,
) -> Result<HeaderMap, Error> {
    let mut headers = HeaderMap::new();
    for (name, value) in in_code {
        // A whole `name: value` line is a common mistake, so a bad name is not repeated either.
        let name = HeaderName::try_from(name.trim()).map_err(|_| {
            Error::setting("header", "a name may have only letters, digits and hyphens")
        })?;
        let value = sensitive(value.as_bytes()).filter(|value| value.to_str().is_ok());
        let problem = format!("the value of {name} is not printable ASCII");
        headers.append(name, value.ok_or_else(|| Error::setting("header", problem))?);
    }
    let Some(listed) = listed else { return Ok(headers) };
    for pair in listed.value.split(',').filter(|pair| !pair.trim().is_empty()) {
        let header = pair.split_once('=').and_then(|(name, value)| {
            let value: Vec<u8> = percent_decode_str(value).collect();
            HeaderName::try_from(name.trim()).ok().zip(sensitive(&value))
        });
        let problem = "expected name=value pairs with commas between, and no quotes";
        let (name, value) = header.ok_or_else(|| listed.error(problem))?;
        if !value.is_empty() {
            headers.insert(name, value);
        }
    }
    Ok(headers)
}

fn sensitive(value: &[u8]) -> Option<HeaderValue> {
    let mut value = HeaderValue::from_bytes(value.trim_ascii()).ok()?;
    value.set_sensitive(true);
    Some(value)
}
