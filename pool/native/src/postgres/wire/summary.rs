//! What there is to know of a statement's text.

use std::hash::{DefaultHasher, Hash, Hasher};

use poolscope_instrument::text::sql::{Token, Tokens};

use super::{OURS, pipeline::Kind};
use crate::postgres::sql::{Backslashes, Effect, Statements};

#[derive(Clone, Copy, Default)]
pub(in crate::postgres) struct Summary {
    pub(in crate::postgres) effect: Effect,
    pub(super) kind: Kind,
    pub(super) listens: bool,
    pub(super) hash: u64,
}

impl Summary {
    pub(super) fn of(sql: &str, backslashes: Backslashes) -> Self {
        if sql.starts_with(OURS) {
            return Self::default();
        }
        let mut hasher = DefaultHasher::new();
        sql.hash(&mut hasher);
        let effect = Effect::of(sql, backslashes);
        let has = |verb| {
            effect > Effect::Writes
                && verbs(sql, backslashes).any(|it| it.eq_ignore_ascii_case(verb))
        };
        let kind = if has("copy") { Kind::Copy } else { Kind::Ordinary };
        Self { effect, kind, listens: has("listen"), hash: hasher.finish() }
    }
}

/// The first word of each statement of a batch.
fn verbs(sql: &str, backslashes: Backslashes) -> impl Iterator<Item = &str> {
    let mut statements = Statements::new(sql, backslashes);
    std::iter::from_fn(move || {
        let mut tokens = Tokens::of_postgres(statements.rest(), backslashes);
        statements.next()?;
        tokens.find(|&(token, text)| token != Token::Blank && text != ";").map(|(_, text)| text)
    })
}
