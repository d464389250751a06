//! Finding the transaction control among the statements of a batch.
//!
//! Inside a transaction block nothing else can end it: a procedure's `COMMIT` is an error there.

use super::tokens::{Backslashes, Token, Tokens};

/// The most bytes of a name that the server keeps.
const LONGEST_NAME: usize = 63;

/// A statement of transaction control.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::postgres) enum Command {
    Begin,
    /// Also `PREPARE TRANSACTION`, after which anyone can commit.
    Commit,
    Rollback,
    Savepoint(String),
    Release(String),
    RollbackTo(String),
}

/// The statements of a batch: `None` for each that is not transaction control.
pub(in crate::postgres) struct Statements<'a>(Tokens<'a>);

impl<'a> Statements<'a> {
    pub(in crate::postgres) fn new(sql: &'a str, backslashes: Backslashes) -> Self {
        Self(Tokens { rest: sql, backslashes })
    }

    /// What follows the last statement given, and its `;`.
    pub(in crate::postgres) fn rest(&self) -> &'a str {
        self.0.rest
    }

    /// The first tokens of the next statement, enough to tell its kind. Skips the others.
    fn head(&mut self) -> Vec<&'a str> {
        let (mut head, mut previous) = (Vec::new(), "");
        // The body of a routine, `BEGIN ATOMIC ...; ...; END`, is part of one statement.
        let (mut in_body, mut may_end, mut depth) = (false, false, 0);
        for (_, text) in self.0.by_ref().filter(|(token, _)| *token != Token::Blank) {
            if in_body {
                in_body = !(may_end && is(text, "end"));
                may_end = text == ";";
                continue;
            }
            match text {
                ";" if head.is_empty() => continue,
                ";" => break,
                "(" => depth += 1,
                ")" => depth -= 1,
                _ if is(text, "atomic") && is(previous, "begin") && depth == 0 => {
                    (in_body, may_end) = (creates_routine(&head), true);
                }
                _ => {}
            }
            if head.len() < 5 {
                head.push(text);
            }
            previous = text;
        }
        head
    }
}

impl Iterator for Statements<'_> {
    type Item = Option<Command>;

    fn next(&mut self) -> Option<Self::Item> {
        self.head().split_first().map(|(verb, rest)| command(verb, rest))
    }
}

fn is(token: &str, keyword: &str) -> bool {
    token.eq_ignore_ascii_case(keyword)
}

fn creates_routine(head: &[&str]) -> bool {
    head.first().is_some_and(|verb| is(verb, "create"))
        && head.iter().any(|word| is(word, "function") || is(word, "procedure"))
}

fn command(verb: &str, rest: &[&str]) -> Option<Command> {
    let has = |place: usize, keyword| rest.get(place).is_some_and(|word| is(word, keyword));
    let savepoint = || rest.last().map(|last| name(last));
    match &*verb.to_ascii_lowercase() {
        "begin" | "start" => Some(Command::Begin),
        "commit" | "rollback" if has(0, "prepared") => None,
        "commit" | "end" => Some(Command::Commit),
        "prepare" if has(0, "transaction") && rest.len() == 2 => Some(Command::Commit),
        "rollback" if has(0, "to") || has(1, "to") => savepoint().map(Command::RollbackTo),
        "rollback" | "abort" => Some(Command::Rollback),
        "savepoint" => savepoint().map(Command::Savepoint),
        "release" => savepoint().map(Command::Release),
        _ => None,
    }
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
    use super::{Backslashes, Command, Command::*, Statements};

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
}
