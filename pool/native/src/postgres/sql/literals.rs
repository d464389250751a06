//! A statement without its string literals and comments, where secrets and personal data stand.

use super::tokens::{Backslashes, Token, Tokens};

/// Replaces each literal by `'…'`. The statement may have been cut off inside one.
pub(in crate::postgres) fn without_literals(sql: &str, backslashes: Backslashes) -> String {
    let kept = Tokens { rest: sql, backslashes }.map(|(token, text)| match token {
        Token::Literal => "'…'",
        Token::Blank => " ",
        _ => text,
    });
    kept.collect::<String>().split_whitespace().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    fn without_literals(sql: &str) -> String {
        super::without_literals(sql, super::Backslashes::default())
    }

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
