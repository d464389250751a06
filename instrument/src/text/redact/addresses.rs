//! Finds the parts of an error's addresses that a pool's target leaves out, and that have no telling name.

use std::ops::Range;

use crate::text::target::{names_a_database, names_a_file};

/// The path of `wss://host/v3/key`, and the password of `user/password@host`.
pub(super) fn unnamed_parts(text: &str) -> Vec<Range<usize>> {
    let of_word = |word: &str| {
        let start = word.as_ptr().addr() - text.as_ptr().addr();
        let (start, part) = match word.split_once("://") {
            Some((before, rest)) => (start + word.len() - rest.len(), path(before, rest)?),
            None => (start, password(word)?),
        };
        Some(start + part.start..start + part.end)
    };
    text.split(char::is_whitespace).filter_map(of_word).collect()
}

fn path(before: &str, rest: &str) -> Option<Range<usize>> {
    let scheme = before.rsplit(|c: char| !c.is_ascii_alphanumeric() && c != '+').next()?;
    let start = rest.find(['/', '?', '#'])? + 1;
    let end = rest.trim_end_matches([':', ',', '.', ';', ')', '"', '\'', '`', '\\']).len();
    (!names_a_database(scheme) && !names_a_file(scheme)).then_some(start..end)
}

fn password(word: &str) -> Option<Range<usize>> {
    let (user, _) = word.split_once('/')?;
    user.ends_with(char::is_alphanumeric).then_some(user.len() + 1..word.rfind('@')?)
}
