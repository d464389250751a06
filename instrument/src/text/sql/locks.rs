//! The locks that a statement takes, as far as its shape shows.

use super::tokens::{Token, Tokens, is_among};

const SESSION_LOCKS: &[&str] = &[
    "pg_advisory_lock",
    "pg_advisory_lock_shared",
    "pg_try_advisory_lock",
    "pg_try_advisory_lock_shared",
    "get_lock",
];
const SESSION_UNLOCKS: &[&str] =
    &["pg_advisory_unlock", "pg_advisory_unlock_shared", "pg_advisory_unlock_all", "release_lock"];

/// How much a statement keeps others out, from the least to the most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Access {
    Unknown,
    Reads,
    /// It writes, or locks rows or an advisory key.
    Locks,
    /// It keeps even readers out.
    LocksTable,
}

impl Access {
    /// The most that any statement of the batch needs.
    pub(crate) fn of(shape: &str) -> Self {
        let of_word = |[before, word, after]: [&str; 3]| {
            let is = |words| is_among(word, words);
            if after == "(" && word.to_ascii_lowercase().contains("advisory_") {
                Self::Locks
            } else if matches!(before, "" | ";")
                && is(&["lock", "alter", "truncate", "drop", "reindex"])
            {
                Self::LocksTable
            } else if is(&["insert", "update", "delete", "replace", "merge"]) && after != "("
                || is(&["share"]) && is_among(before, &["for", "key", "in"])
            {
                Self::Locks
            } else if is(&["select"]) {
                Self::Reads
            } else {
                Self::Unknown
            }
        };
        words(shape).map(of_word).max().unwrap_or(Self::Unknown)
    }
}

/// Whether it changes rows or tables, and does not only lock them.
pub(crate) fn writes(shape: &str) -> bool {
    words(shape).any(|[before, word, after]| {
        is_among(word, &["insert", "update", "delete", "replace", "merge"])
            && after != "("
            && !is_among(before, &["for", "key"])
            || matches!(before, "" | ";")
                && is_among(word, &["create", "alter", "truncate", "drop"])
    })
}

/// Whether it takes a lock that lasts for the session, and does not let go of it itself.
pub(crate) fn takes_session_lock(shape: &str) -> bool {
    // Each statement on a pool is asked, so most are turned away without being read.
    let is_lock = |rest: &str| rest.get(..4).is_some_and(|it| it.eq_ignore_ascii_case("lock"));
    shape.split('_').skip(1).any(is_lock)
        && calls(shape, SESSION_LOCKS)
        && !releases_session_lock(shape)
}

pub(crate) fn releases_session_lock(shape: &str) -> bool {
    calls(shape, SESSION_UNLOCKS)
}

fn calls(shape: &str, functions: &[&str]) -> bool {
    words(shape).any(|[_, word, after]| after == "(" && is_among(word, functions))
}

/// Each token between its neighbours. A quoted name keeps its quotes, and so is no keyword.
fn words(shape: &str) -> impl Iterator<Item = [&str; 3]> {
    let texts = Tokens::of_shape(shape).filter(|(token, _)| *token != Token::Blank);
    texts.map(|(_, text)| text).chain([""]).scan([""; 3], |window, text| {
        *window = [window[1], window[2], text];
        Some(*window)
    })
}

#[cfg(test)]
mod tests {
    use super::{Access::*, *};

    #[test]
    fn a_keyword_counts_and_a_name_or_function_like_it_does_not() {
        for (shape, access) in [
            ("BEGIN", Unknown),
            (r#"select replace(a, ?, ?), "update", `drop`, lock from t"#, Reads),
            ("with gone as (delete from t) select ?", Locks),
            ("select a from t for share", Locks),
            ("select a from t lock in share mode", Locks),
            ("select pg_advisory_xact_lock(?)", Locks),
            ("begin; LOCK t", LocksTable),
        ] {
            assert_eq!(Access::of(shape), access, "{shape}");
        }
    }

    #[test]
    fn only_a_call_takes_a_session_lock() {
        let shapes = [
            "select PG_ADVISORY_LOCK (?)",
            "do get_lock(?, ?)",
            "select pg_advisory_xact_lock(?)",
            "select get_lock",
        ];
        assert_eq!(shapes.map(takes_session_lock), [true, true, false, false]);
    }
}
