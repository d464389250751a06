//! A statement's shape: its text without the literals and comments, where secrets and personal data stand.

/// Whose rules for quotes and comments a statement follows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Dialect {
    /// Double quotes are always a name's.
    Postgres,
    /// They are a string's, and `#` begins a comment.
    MySql,
    /// They may be either, as in SQLite.
    #[default]
    Unknown,
}

impl Dialect {
    /// As far as a connection's address tells.
    pub fn of_url(url: &str) -> Self {
        match url.split_once("://") {
            Some(("postgres" | "postgresql", _)) => Self::Postgres,
            Some(("mysql", _)) => Self::MySql,
            _ => Self::Unknown,
        }
    }
}

/// In bytes, give or take a word.
const LONGEST: usize = 300;
/// After these, a word in double quotes is a name in every dialect.
const BEFORE_A_NAME: [&str; 9] =
    ["from", "join", "into", "update", "table", "set", "where", "as", "by"];

/// Makes `out` the shape of `sql`. Where it cannot be told how far a literal reaches, the rest is cut.
pub(crate) fn write_shape(out: &mut String, sql: &str, dialect: Dialect) {
    out.clear();
    let mut rest = sql;
    while let Some(&first) = rest.as_bytes().first() {
        let Some((length, shown)) =
            next_token(rest, first, out, dialect).filter(|_| out.len() < LONGEST)
        else {
            return out.push('…');
        };
        match shown {
            Shown::AsItIs => out.push_str(&rest[..boundary(rest, length.min(LONGEST))]),
            Shown::Mark => out.push('?'),
            Shown::Space if out.is_empty() || out.ends_with(' ') => {}
            Shown::Space => out.push(' '),
        }
        rest = &rest[length..];
    }
    out.truncate(out.trim_end().len());
}

enum Shown {
    AsItIs,
    Mark,
    Space,
}

fn boundary(text: &str, most: usize) -> usize {
    (0..=most).rev().find(|&at| text.is_char_boundary(at)).unwrap_or(0)
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// `None` where its end is unclear.
fn next_token(rest: &str, first: u8, before: &str, dialect: Dialect) -> Option<(usize, Shown)> {
    let run = |from: usize, is_in: fn(u8) -> bool| {
        from + rest.bytes().skip(from).take_while(|&it| is_in(it)).count()
    };
    let line = || rest.find('\n').unwrap_or(rest.len());
    Some(match (first, rest.as_bytes().get(1)) {
        (b'0'..=b'9', _) => (run(1, |byte| is_in_word(byte) || byte == b'.'), Shown::Mark),
        _ if is_in_word(first) => (run(1, is_in_word), Shown::AsItIs),
        (b'$' | b'?', Some(b'0'..=b'9')) => (run(1, |byte| byte.is_ascii_digit()), Shown::AsItIs),
        (b'$', _) if rest[run(1, is_in_word)..].starts_with('$') => {
            let tag = &rest[..=run(1, is_in_word)];
            (rest[tag.len()..].find(tag)? + tag.len() * 2, Shown::Mark)
        }
        (b'\'', _) => (quoted(rest, '\'')?, Shown::Mark),
        (b'`', _) => (quoted(rest, '`')?, Shown::AsItIs),
        (b'"', _) => {
            let length = quoted(rest, '"')?;
            (
                length,
                if is_a_name(before, &rest[length..], dialect) {
                    Shown::AsItIs
                } else {
                    Shown::Mark
                },
            )
        }
        (b'-', Some(b'-')) => (line(), Shown::Space),
        (b'#', _) if dialect == Dialect::MySql => (line(), Shown::Space),
        // Some dialects let comments nest, and some do not.
        (b'/', Some(b'*')) => (
            rest[2..].find("*/").filter(|&end| !rest[2..end + 2].contains("/*"))? + 4,
            Shown::Space,
        ),
        (..=b' ' | 0x7f, _) => (1, Shown::Space),
        _ => (1, Shown::AsItIs),
    })
}

/// Whether a backslash before a quote escapes it depends on the server's settings.
fn quoted(text: &str, quote: char) -> Option<usize> {
    let mut length = 0;
    while text[length..].starts_with(quote) {
        length += text[length + 1..].find(quote)? + 2;
        if text[..length - 1].ends_with('\\') {
            return None;
        }
    }
    Some(length)
}

fn is_a_name(before: &str, after: &str, dialect: Dialect) -> bool {
    let last_word = before.trim_end().rsplit(' ').next().unwrap_or_default();
    match dialect {
        Dialect::Postgres => true,
        Dialect::MySql => false,
        Dialect::Unknown => {
            before.ends_with('.')
                || after.starts_with('.')
                || BEFORE_A_NAME.iter().any(|it| it.eq_ignore_ascii_case(last_word))
        }
    }
}

/// What a statement does to its transaction, as far as its shape shows. The last such part counts.
pub(crate) fn opens_transaction(shape: &str) -> Option<bool> {
    let of_part = |part: &str| {
        let mut words = part.split_ascii_whitespace();
        let is = |word: Option<&str>, all: &[&str]| {
            all.iter().any(|it| word.is_some_and(|word| it.eq_ignore_ascii_case(word)))
        };
        let (first, second) = (words.next(), words.next());
        if is(first, &["begin"]) || is(first, &["start"]) && is(second, &["transaction"]) {
            return Some(true);
        }
        let goes_on =
            || second.into_iter().chain(words).any(|word| is(Some(word), &["to", "chain"]));
        (is(first, &["commit", "end", "rollback", "abort"]) && !goes_on()).then_some(false)
    };
    shape.rsplit(';').find_map(of_part)
}

const LOCKS: [&str; 5] = [
    "pg_advisory_lock",
    "pg_advisory_lock_shared",
    "pg_try_advisory_lock",
    "pg_try_advisory_lock_shared",
    "get_lock",
];
const UNLOCKS: [&str; 4] =
    ["pg_advisory_unlock", "pg_advisory_unlock_shared", "pg_advisory_unlock_all", "release_lock"];

/// Whether it takes a lock that lasts for the session, and does not let go of it itself.
pub(crate) fn takes_session_lock(shape: &str) -> bool {
    calls(shape, &LOCKS) && !releases_session_lock(shape)
}

pub(crate) fn releases_session_lock(shape: &str) -> bool {
    calls(shape, &UNLOCKS)
}

fn calls(shape: &str, names: &[&str]) -> bool {
    shape.split('(').rev().skip(1).any(|before| {
        let mut words = before.trim_end().rsplit(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        words.next().is_some_and(|name| names.iter().any(|it| it.eq_ignore_ascii_case(name)))
    })
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::{Dialect::*, *};

    fn shape(sql: &str, dialect: Dialect) -> String {
        let mut out = "earlier".to_owned();
        write_shape(&mut out, sql, dialect);
        out
    }

    #[test]
    fn literals_and_comments_go_and_names_and_parameters_stay() {
        for (dialect, sql, kept) in [
            (
                Postgres,
                " select * from t1\n\twhere name = 'O''Neil' -- who\n",
                "select * from t1 where name = ?",
            ),
            (
                Postgres,
                r#"update "Größe" set a = 1.5e3, b = $2 /* why */, c = $x$ ' $x$"#,
                r#"update "Größe" set a = ?, b = $2 , c = ?"#,
            ),
            (Postgres, r"select 'c:\', 'secret'", "select …"),
            (Postgres, "select 'never ends", "select …"),
            (
                MySql,
                "select `a b` from t where p = \"x\" and q = 0xff # note",
                "select `a b` from t where p = ? and q = ?",
            ),
            (
                Unknown,
                r#"select "t"."a" from "t" where "p" = "x" or q = ?1"#,
                r#"select "t"."a" from "t" where "p" = ? or q = ?1"#,
            ),
        ] {
            assert_eq!(shape(sql, dialect), kept);
        }
        assert!(shape(&"ünïcode, ".repeat(500), Postgres).len() < 320);
    }

    #[test]
    fn a_list_of_quoted_columns_is_kept_where_the_address_shows_postgresql() {
        let insert = r#"INSERT INTO "t" ("a", "b") VALUES ($1, $2)"#;
        let is_kept = |url| shape(insert, Dialect::of_url(url)) == insert;
        assert_eq!(
            ["postgresql://db/shop", "mysql://db", "shop.db"].map(is_kept),
            [true, false, false]
        );
    }

    #[test]
    fn transactions_and_session_locks_are_read_from_a_shape() {
        let opens = [
            "BEGIN",
            "start transaction read only;",
            "begin; select ?; commit",
            "rollback to s",
            "select begin",
        ];
        assert_eq!(opens.map(opens_transaction), [Some(true), Some(true), Some(false), None, None]);
        let locks = [
            "select PG_ADVISORY_LOCK (?)",
            "do get_lock(?, ?)",
            "select pg_advisory_xact_lock(?)",
            "select get_lock",
        ];
        assert_eq!(locks.map(takes_session_lock), [true, true, false, false]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_literal_never_shows_however_it_is_escaped(before in r#"[a-z'"\\$*/ #\n-]{0,8}"#, doubles in any::<bool>()) {
            let escaped = if doubles { before.replace('\'', "''") } else { before.replace('\\', "\\\\").replace('\'', "\\'") };
            for dialect in [Postgres, MySql, Unknown] {
                let sql = format!("select '{escaped}HUNTER', '{escaped}', 'HUNTER'");
                prop_assert!(!shape(&sql, dialect).contains("HUNTER"), "{sql}");
                shape(&before, dialect);
            }
        }
    }
}
