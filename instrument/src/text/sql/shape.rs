//! A statement's shape: the tokens that are known to hold no value, with `?` for the others.
//!
//! In a query, a bare word is a keyword or a name. Elsewhere it may be a value, as in
//! `PRAGMA key = word` and `DEFAULT word`, so there only known keywords and the names after them stay.

use super::{
    commands::opens_transaction,
    dialect::Dialect,
    tokens::{Token, Tokens, is_among},
};

/// In bytes, give or take a word.
const LONGEST: usize = 300;

#[rustfmt::skip]
const QUERY_VERBS: &[&str] = &[
    "select", "insert", "update", "delete", "with", "values", "replace", "merge", "call", "declare",
    "do", "execute", "fetch", "move", "close", "table",
];
const ENDING_VERBS: &[&str] = &["commit", "rollback", "end", "abort", "savepoint", "release"];
const SETTING_SCOPES: &[&str] = &["local", "session", "global", "persist"];
const NO_SETTINGS: &[&str] = &["transaction", "characteristics", "constraints"];
/// Outside a query, the word after one of these is never a value.
#[rustfmt::skip]
const BEFORE_A_NAME: &[&str] = &[
    "analyze", "column", "concurrently", "constraint", "constraints", "copy", "deallocate", "exists",
    "extension", "function", "index", "listen", "lock", "notify", "on", "only", "prepare",
    "procedure", "reindex", "reset", "schema", "sequence", "show", "table", "tables", "trigger",
    "truncate", "type", "unlisten", "use", "vacuum", "view",
];
#[rustfmt::skip]
const OTHER_KEYWORDS: &[&str] = &[
    "access", "add", "all", "alter", "as", "attach", "cascade", "characteristics", "checkpoint",
    "cluster", "comment", "committed", "concurrent", "consistent", "create", "data", "database",
    "deferrable", "deferred", "detach", "discard", "drop", "exclusive", "flush", "from", "full",
    "grant", "if", "immediate", "in", "isolation", "kill", "level", "load", "materialized", "mode",
    "not", "nowait", "optimize", "or", "read", "refresh", "rename", "repeatable", "replace", "revoke",
    "role", "row", "serializable", "share", "snapshot", "stdin", "stdout", "temp", "temporary", "to",
    "transaction", "uncommitted", "unique", "unlock", "update", "user", "virtual", "with", "work",
    "write", "xa",
];

/// The shape of `sql`. It ends in `…` where it is too long, or where the reach of a literal is unclear.
pub fn shape(sql: &str, dialect: Dialect) -> String {
    let mut shape = String::new();
    write_shape(&mut shape, sql, dialect);
    shape
}

/// Makes `out` the [`shape`] of `sql`, and gives what [`opens_transaction`] says of that.
pub(crate) fn write_shape(out: &mut String, sql: &str, dialect: Dialect) -> Option<bool> {
    out.clear();
    // What drivers send most.
    if is_among(sql, &["begin", "commit", "rollback"]) {
        out.push_str(sql);
        return Some(sql.len() == "begin".len());
    }
    let mut reader = Reader::new(sql, dialect);
    // What stays is copied in runs, which is much faster than by the token.
    let (mut run_start, mut is_after_space) = (0, true);
    // The words before SQLite's `"text"` decide what it is.
    let needs_each_word = dialect == Dialect::Sqlite && sql.contains('"');
    loop {
        if matches!(reader.part, Part::Query) && !needs_each_word {
            let length = out.len() + sql.len() - reader.tokens.rest().len() - run_start;
            if let [.., last] = reader.tokens.skip_plain(LONGEST.saturating_sub(length)).as_bytes()
            {
                is_after_space = *last == b' ';
            }
        }
        let at = sql.len() - reader.tokens.rest().len();
        let Some((token, text)) = reader.tokens.next() else {
            out.push_str(&sql[run_start..]);
            break;
        };
        let fits = out.len() + at - run_start < LONGEST;
        let shown = if fits { reader.judge(token, text) } else { Shown::Cut };
        let is_lone_space = !is_after_space && matches!(text.as_bytes(), [b' ']);
        is_after_space = matches!(shown, Shown::Space);
        match shown {
            Shown::AsItIs if text.len() <= LONGEST => continue,
            Shown::Space if is_lone_space => continue,
            _ => out.push_str(&sql[run_start..at]),
        }
        match shown {
            Shown::Mark => out.push('?'),
            Shown::Space if matches!(out.as_bytes(), [] | [.., b' ']) => {}
            Shown::Space => out.push(' '),
            Shown::Skipped if reader.skip_statement() => out.push_str("…;"),
            Shown::AsItIs | Shown::Skipped | Shown::Cut => {
                out.push('…');
                break;
            }
        }
        run_start = sql.len() - reader.tokens.rest().len();
    }
    if let [.., b' '] = out.as_bytes() {
        out.pop();
    }
    if reader.has_control { opens_transaction(out) } else { None }
}

#[derive(Clone, Copy)]
enum Shown {
    AsItIs,
    Mark,
    Space,
    /// The rest of this statement is left out.
    Skipped,
    /// The rest of the batch is.
    Cut,
}

/// Which part of a statement comes next.
#[derive(Clone, Copy)]
enum Part {
    Verb,
    Query,
    /// The start of any other statement, such as `ALTER TABLE orders`.
    Keywords,
    SettingName,
    SettingValue,
}

struct Reader<'a> {
    tokens: Tokens<'a>,
    dialect: Dialect,
    part: Part,
    /// The last two tokens that were not blank, the later one last.
    before: [&'a str; 2],
    /// Whether this statement has `BEGIN`, after which a `;` may be inside a routine's body.
    has_begin: bool,
    /// Whether any statement may begin or end a transaction.
    has_control: bool,
}

impl<'a> Reader<'a> {
    fn new(sql: &'a str, dialect: Dialect) -> Self {
        let (tokens, part) = (Tokens::new(sql, dialect), Part::Verb);
        Self { tokens, dialect, part, before: [""; 2], has_begin: false, has_control: false }
    }

    #[inline(always)]
    fn judge(&mut self, token: Token, text: &'a str) -> Shown {
        let shown = match (token, self.part) {
            (Token::Blank, _) => return Shown::Space,
            (Token::Unclear, _) => Shown::Cut,
            (Token::Symbol, _) if matches!(text.as_bytes(), [b';']) => {
                (self.part, self.has_begin) = (Part::Verb, false);
                Shown::AsItIs
            }
            (_, Part::Verb) => self.verb(token, text),
            (_, Part::Keywords) => self.keyword(token, text),
            (Token::Literal, _) => Shown::Mark,
            (Token::NameOrString, Part::Query) if !self.is_a_name() => Shown::Mark,
            (_, Part::Query) => Shown::AsItIs,
            (_, Part::SettingName) => self.setting_name(token, text),
            (_, Part::SettingValue) => self.setting_value(token, text),
        };
        self.before = [self.before[1], text];
        shown
    }

    fn verb(&mut self, token: Token, text: &str) -> Shown {
        let is = |verbs| is_among(text, verbs);
        self.part = if is(&["set", "pragma"]) {
            Part::SettingName
        } else if is(QUERY_VERBS) {
            Part::Query
        } else if is(ENDING_VERBS) {
            self.has_control = true;
            Part::Query
        } else if is(&["begin", "start", "prepare"]) {
            (self.has_control, self.has_begin) = (true, is(&["begin"]));
            Part::Keywords
        } else if is(&["(", "explain"]) || is(&["analyze"]) && self.follows(&["explain"]) {
            Part::Verb
        } else {
            self.part = Part::Keywords;
            return self.keyword(token, text);
        };
        if self.dialect == Dialect::Unknown {
            self.part = Part::Keywords;
        }
        Shown::AsItIs
    }

    fn keyword(&self, token: Token, text: &str) -> Shown {
        let is_introduced = || self.follows(BEFORE_A_NAME) || self.before[1] == ".";
        match token {
            Token::Word if is_among(text, BEFORE_A_NAME) || is_among(text, OTHER_KEYWORDS) => {
                Shown::AsItIs
            }
            _ if self.dialect == Dialect::Unknown => Shown::Cut,
            Token::Literal => Shown::Mark,
            Token::Symbol if matches!(text, "." | ",") => Shown::AsItIs,
            Token::Word | Token::QuotedName | Token::NameOrString if is_introduced() => {
                Shown::AsItIs
            }
            _ => Shown::Skipped,
        }
    }

    /// Such as `LOCAL app.token` or `@@session.wait_timeout`.
    fn setting_name(&mut self, token: Token, text: &str) -> Shown {
        if token == Token::Symbol && !matches!(text, "." | "@") {
            self.part = Part::SettingValue;
        } else if token != Token::Symbol && !self.tokens.rest().starts_with('.') {
            let is_first = self.follows(&["set"]);
            if is_among(text, NO_SETTINGS) && (is_first || self.follows(SETTING_SCOPES)) {
                self.part = Part::Keywords;
            } else if !(is_among(text, SETTING_SCOPES) && self.is_scope()) {
                self.part = Part::SettingValue;
            }
        }
        Shown::AsItIs
    }

    /// As in `SET LOCAL name` and `SET LOCAL SESSION AUTHORIZATION`, but not `SET app.local`.
    fn is_scope(&self) -> bool {
        self.follows(&["set"]) || self.follows(SETTING_SCOPES)
    }

    fn setting_value(&self, token: Token, text: &str) -> Shown {
        let is_keyword =
            is_among(text, &["to"]) || is_among(text, &["zone"]) && self.follows(&["time"]);
        let is_call = self.dialect == Dialect::MySql && self.tokens.rest().starts_with('(');
        if token == Token::Symbol || is_keyword || is_call { Shown::AsItIs } else { Shown::Mark }
    }

    /// Whether SQLite cannot take the `"text"` just read for a string.
    fn is_a_name(&self) -> bool {
        let is_qualifier = self.tokens.clone().next() == Some((Token::Symbol, "."));
        is_qualifier
            || self.follows(&[".", "join", "into", "update", "set", "as"])
            || self.follows(&["from"]) && !is_among(self.before[0], &["distinct"])
    }

    fn follows(&self, words: &[&str]) -> bool {
        is_among(self.before[1], words)
    }

    /// Goes past the next `;`. `false` if there is none, or if it may not end the statement.
    fn skip_statement(&mut self) -> bool {
        let is_end = |(_, text): &(Token, &str)| is_among(text, &[";", "begin"]);
        let has_begin = self.has_begin || self.follows(&["begin"]);
        (self.part, self.before) = (Part::Verb, [""; 2]);
        !has_begin && self.tokens.find(is_end).is_some_and(|(_, text)| text == ";")
    }
}

#[cfg(test)]
mod tests {
    use super::{Dialect::*, *};

    fn assert_shapes(dialect: Dialect, cases: &[(&str, &str)]) {
        for (sql, kept) in cases {
            assert_eq!(shape(sql, dialect), *kept, "{sql}");
        }
    }

    #[test]
    fn postgres_keeps_names_and_parameters() {
        let cases = [
            (" select * from t1\n\twhere a = 'O''Neil' -- who\n", "select * from t1 where a = ?"),
            (r#"update "Größe" set a = 1.5e-3, b = $2"#, r#"update "Größe" set a = ?, b = $2"#),
            ("select $x$ ' $$ $x$, a$b$c, 'x$b$y', j ?7", "select ?, a$b$c, ?, j ??"),
            ("select E'a' -- b\n'\\'c', U&'d' /* e /* f */ g */, 'h\\i'", "select ?, ? , ?"),
            (r"select 'c:\', 'secret'", "select …"),
            ("select 'never ends", "select …"),
            (r#"set local app.token to "x", y; select 1"#, "set local app.token to ?, ?; select ?"),
            ("SET TIME ZONE utc; SET ROLE ann", "SET TIME ZONE ?; SET ROLE ?"),
            ("set transaction read only", "set transaction read only"),
            ("alter role ann set app.key = x; commit", "alter role …; commit"),
            ("LOCK shop.t IN ACCESS EXCLUSIVE MODE", "LOCK shop.t IN ACCESS EXCLUSIVE MODE"),
            ("create index concurrently i on t (a)", "create index concurrently i on t …"),
            ("explain analyze select a", "explain analyze select a"),
        ];
        assert_shapes(Postgres, &cases);
    }

    #[test]
    fn mysql_has_its_own_quotes_and_comments() {
        let cases = [
            ("select `a'b` from t where p = \"x\" # note", "select `a'b` from t where p = ?"),
            ("select n--1, 'a\nb', 0xff, x'ff' -- c", "select n--?, ?, ?, ?"),
            ("select 1 /* /* */, /*! '*/ x' */ 2", "select ? , …"),
            ("set @@session.sql_mode = ansi", "set @@session.sql_mode = ?"),
            ("set @a = get_lock('x', 1)", "set @a = get_lock(?, ?)"),
        ];
        assert_shapes(MySql, &cases);
    }

    #[test]
    fn sqlite_takes_words_and_double_quotes_for_strings() {
        let cases = [
            (
                r#"select "t"."a" from "t" where "x" = ?1"#,
                r#"select "t"."a" from "t" where ? = ?1"#,
            ),
            (r#"select :a is distinct from "x""#, "select :a is distinct from ?"),
            (r"insert into [it's] values ('c:\', 'x')", "insert into [it's] values (?, ?)"),
            ("pragma rekey = word; pragma main.key(word)", "pragma rekey = ?; pragma main.key(?)"),
            ("create table t (a default word)", "create table t …"),
            ("attach database word as other", "attach database …"),
            ("create trigger a insert on t begin select 1; end", "create trigger a …"),
        ];
        assert_shapes(Sqlite, &cases);
    }

    #[test]
    fn an_unknown_dialect_keeps_only_its_first_keywords() {
        let cases = [("BEGIN", "BEGIN"), ("select q'[it's]' from t", "select …"), ("word", "…")];
        assert_shapes(Unknown, &cases);
    }

    #[test]
    fn any_text_has_a_short_shape() {
        let pieces: Vec<_> =
            "'|E|$|a|é|\"|`|[|\\|/*|*/|--|\n|1|.|;|set |select |\0".split('|').collect();
        let mut random = fastrand::Rng::with_seed(1);
        for dialect in [Postgres, MySql, Sqlite, Unknown] {
            for _ in 0..2_000 {
                let sql: String =
                    (0..random.usize(..9)).map(|_| pieces[random.usize(..pieces.len())]).collect();
                assert!(shape(&sql, dialect).len() <= 3 * sql.len(), "{sql}");
            }
            assert!(shape(&format!("select {}", "ünïcode, ".repeat(500)), dialect).len() < 320);
            assert_eq!(shape(&format!("select {}", "ü".repeat(500)), dialect), "select …");
        }
    }
}
