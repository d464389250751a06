//! Counts in words.

/// Such as `1 caller` or `3 callers`.
pub(crate) fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
