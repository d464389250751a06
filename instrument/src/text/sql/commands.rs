//! Finding the transaction control among the statements of a batch.
//!
//! Inside a transaction block nothing else can end it: a procedure's `COMMIT` is an error there.

use super::{
    dialect::{Backslashes, Dialect},
    tokens::{Token, Tokens, is_among},
};

/// The most bytes of a name that PostgreSQL keeps.
const LONGEST_NAME: usize = 63;

/// A statement of transaction control.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Command {
    /// Also `START TRANSACTION`.
    Begin,
    /// Also `PREPARE TRANSACTION`, after which anyone can commit.
    Commit,
    /// Of the whole transaction.
    Rollback,
    /// With its name.
    Savepoint(String),
    /// Of the savepoint with this name.
    Release(String),
    /// To the savepoint with this name.
    RollbackTo(String),
}

/// The first tokens of a statement, enough to tell its kind.
#[derive(Debug, Default)]
pub struct Head<'a> {
    tokens: [&'a str; 5],
    length: usize,
}

impl Head<'_> {
    /// Whether the statement begins with this keyword.
    pub fn is(&self, verb: &str) -> bool {
        self.has(0, verb)
    }

    fn has(&self, place: usize, keyword: &str) -> bool {
        self.tokens[place].eq_ignore_ascii_case(keyword)
    }

    fn mentions(&self, keywords: &[&str]) -> bool {
        self.tokens.iter().any(|token| is_among(token, keywords))
    }

    fn begins(&self) -> bool {
        // MariaDB's `BEGIN NOT ATOMIC` opens a block of code.
        self.is("begin") && !self.has(2, "atomic") || self.is("start") && self.has(1, "transaction")
    }

    fn command(&self) -> Option<Command> {
        let is = |verbs| is_among(self.tokens[0], verbs);
        let savepoint = || name(self.tokens[self.length - 1]);
        Some(match () {
            () if self.begins() => Command::Begin,
            () if is(&["commit", "rollback"]) && self.has(1, "prepared") => return None,
            () if is(&["commit", "end"]) => Command::Commit,
            () if is(&["prepare"]) && self.has(1, "transaction") && self.length == 3 => {
                Command::Commit
            }
            () if is(&["rollback"]) && self.mentions(&["to"]) => Command::RollbackTo(savepoint()),
            () if is(&["rollback", "abort"]) => Command::Rollback,
            () if is(&["savepoint"]) => Command::Savepoint(savepoint()),
            () if is(&["release"]) => Command::Release(savepoint()),
            () => return None,
        })
    }

    fn opens_transaction(&self) -> Option<bool> {
        match self.command()? {
            Command::Begin => Some(true),
            Command::Commit | Command::Rollback => {
                (!self.mentions(&["chain"]) || self.mentions(&["no"])).then_some(false)
            }
            _ => None,
        }
    }
}

/// The statements of a batch: `None` for each that is not transaction control.
#[derive(Debug)]
pub struct Statements<'a>(Tokens<'a>);

impl<'a> Statements<'a> {
    /// For a PostgreSQL session whose setting is known.
    pub fn new(sql: &'a str, backslashes: Backslashes) -> Self {
        Self(Tokens::of_postgres(sql, backslashes))
    }

    /// What follows the last statement given, and its `;`.
    pub fn rest(&self) -> &'a str {
        self.0.rest()
    }

    /// Goes past the next statement.
    pub fn next_head(&mut self) -> Option<Head<'a>> {
        let (mut head, mut previous) = (Head::default(), "");
        // The body of a routine, `BEGIN ATOMIC ...; ...; END`, is part of one statement.
        let (mut in_body, mut may_end, mut depth) = (false, false, 0);
        for (token, text) in &mut self.0 {
            match text {
                _ if token == Token::Blank => continue,
                _ if in_body => {
                    in_body = !(may_end && is_among(text, &["end"]));
                    may_end = text == ";";
                    continue;
                }
                ";" if head.length == 0 => continue,
                ";" => break,
                "(" => depth += 1,
                ")" => depth -= 1,
                _ if text.eq_ignore_ascii_case("atomic")
                    && is_among(previous, &["begin"])
                    && depth == 0 =>
                {
                    in_body = head.is("create") && head.mentions(&["function", "procedure"]);
                    may_end = true;
                }
                _ => {}
            }
            if let Some(free) = head.tokens.get_mut(head.length) {
                *free = text;
                head.length += 1;
            }
            previous = text;
        }
        (head.length > 0).then_some(head)
    }
}

impl Iterator for Statements<'_> {
    type Item = Option<Command>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_head().map(|head| head.command())
    }
}

/// Whether a transaction is open after the statements of this shape, if any of them decides it.
pub(crate) fn opens_transaction(shape: &str) -> Option<bool> {
    let (mut statements, mut is_open) = (Statements(Tokens::of_shape(shape)), None);
    while let Some(head) = statements.next_head() {
        is_open = head.opens_transaction().or(is_open);
    }
    is_open
}

/// Whether `sql` is one statement, which begins a transaction.
pub fn only_begins(sql: &str, dialect: Dialect) -> bool {
    let mut statements = Statements(Tokens::new(sql, dialect));
    // Any other statement is read no further than its first word.
    let first = statements.0.clone().find(|(token, _)| *token != Token::Blank);
    first.is_some_and(|(_, verb)| is_among(verb, &["begin", "start"]))
        && statements.next_head().is_some_and(|head| head.begins())
        && statements.next_head().is_none()
}

fn name(token: &str) -> String {
    let name = match token.strip_prefix('"') {
        Some(quoted) => quoted.trim_end_matches('"').to_owned(),
        None => token.to_ascii_lowercase(),
    };
    let kept = name.char_indices().take_while(|(at, c)| at + c.len_utf8() <= LONGEST_NAME);
    kept.map(|(_, c)| c).collect()
}

#[cfg(test)]
mod tests {
    use super::{Command::*, *};

    fn commands(sql: &str) -> Vec<Command> {
        Statements::new(sql, Backslashes::default()).flatten().collect()
    }

    #[test]
    fn every_spelling_of_transaction_control_is_found() {
        assert_eq!(
            commands("end; /* ; */ Commit AND CHAIN;;PREPARE TRANSACTION 'a'"),
            [Commit, Commit, Commit]
        );
        assert_eq!(commands("SELECT 'a';--x\rabort work; rollback"), [Rollback, Rollback]);
        assert_eq!(
            commands("savepoint A; ROLLBACK WORK TO SAVEPOINT \"A\"; release a; begin"),
            [Savepoint("a".into()), RollbackTo("A".into()), Release("a".into()), Begin]
        );
        assert_eq!(commands("SELECT begin atomic FROM t; END"), [Commit]);
    }

    #[test]
    fn what_only_looks_like_it_is_not() {
        for sql in [
            "SELECT '; COMMIT', \"; COMMIT\", E'\\'; COMMIT' -- ; COMMIT",
            "DO $a$ BEGIN PERFORM 1; END $a$",
            "COMMIT PREPARED 'a'; PREPARE transaction AS SELECT 1",
            "CREATE OR REPLACE FUNCTION f(a int) RETURNS int \
             BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; SELECT 2; END",
            "CREATE PROCEDURE p() BEGIN ATOMIC END",
        ] {
            assert_eq!(commands(&format!("{sql}\n; ROLLBACK")), [Rollback], "{sql}");
        }
        let old = Statements::new(r"SELECT '\'; COMMIT'; ABORT", Backslashes::InAllStrings);
        assert_eq!(old.flatten().collect::<Vec<_>>(), [Rollback]);
    }

    #[test]
    fn the_last_statement_that_begins_or_ends_a_transaction_counts() {
        for (shape, is_open) in [
            ("start transaction read only;", Some(true)),
            ("begin; select ?; commit", Some(false)),
            (r#"BEGIN; select "; commit"; rollback to s"#, Some(true)),
            ("commit and chain", None),
            ("commit and no chain", Some(false)),
            ("select begin", None),
        ] {
            assert_eq!(opens_transaction(shape), is_open, "{shape}");
        }
    }

    #[test]
    fn a_lone_begin_is_told_from_scripts_and_blocks() {
        for sql in ["BEGIN", "/* a */ begin;\n", "Begin Immediate", "START TRANSACTION READ ONLY;"]
        {
            assert!(only_begins(sql, Dialect::MySql), "{sql}");
        }
        let others = ["", "SELECT 'begin'", "BEGIN; COMMIT", "BEGIN WORK; COMMIT;", "START SLAVE"];
        for sql in others.into_iter().chain(["BEGIN NOT ATOMIC END", "beginning"]) {
            assert!(!only_begins(sql, Dialect::MySql), "{sql}");
        }
    }
}
