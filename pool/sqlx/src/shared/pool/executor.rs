//! Queries straight on `&pool`.

use std::panic::Location;

use futures_core::{future::BoxFuture, stream::BoxStream};
use futures_util::TryStreamExt;
use poolscope_instrument::recorder::{Checkout, Dirt};
use upstream::{Database, Either, Error, Execute, Executor};

use super::{Pool, returning::LEFT_OPEN};
use crate::version;

impl<'p, DB: Database> Executor<'p> for &'_ Pool<DB>
where
    for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
{
    type Database = DB;

    #[track_caller]
    fn fetch_many<'e, 'q: 'e, E>(
        self,
        query: E,
    ) -> BoxStream<'e, Result<Either<DB::QueryResult, DB::Row>, Error>>
    where
        'p: 'e,
        E: 'q + Execute<'q, DB>,
    {
        if self.observer().is_none() {
            return self.upstream().fetch_many(query);
        }
        let (pool, at) = (self.clone(), Location::caller());
        Box::pin(sqlx_core::try_stream! {
            let mut connection = pool.acquire_at(at).await?;
            let (raw, record) = connection.raw_and_record();
            let mut steps = raw.fetch_many(version::peek(query, move |sql| note_begin(sql, record)));
            while let Some(step) = steps.try_next().await? {
                r#yield!(step);
            }
            Ok(())
        })
    }

    #[track_caller]
    fn fetch_optional<'e, 'q: 'e, E>(
        self,
        query: E,
    ) -> BoxFuture<'e, Result<Option<DB::Row>, Error>>
    where
        'p: 'e,
        E: 'q + Execute<'q, DB>,
    {
        if self.observer().is_none() {
            return self.upstream().fetch_optional(query);
        }
        let (pool, at) = (self.clone(), Location::caller());
        Box::pin(async move { pool.acquire_at(at).await?.raw().fetch_optional(query).await })
    }

    statement_methods!('p, DB, |pool| pool.acquire());
}

/// A `BEGIN` sent to the pool stays open on whichever connection ran it, and sqlx cannot tell.
fn note_begin(sql: &str, record: Option<&Checkout>) {
    if let Some(record) = record.filter(|_| only_begins(sql)) {
        record.dirty(Dirt::OpenTransaction, LEFT_OPEN);
    }
}

/// Whether `sql` is one statement, which begins a transaction.
fn only_begins(sql: &str) -> bool {
    const LONGEST: usize = 120;
    const AFTER_BEGIN: [&str; 9] = [
        "work",
        "transaction",
        "isolation",
        "read",
        "deferrable",
        "deferred",
        "immediate",
        "exclusive",
        "concurrent",
    ];
    let sql = sql.trim_ascii_start();
    if sql.len() > LONGEST || !matches!(sql.as_bytes(), [b'b' | b'B', ..] | [_, b't' | b'T', ..]) {
        return false;
    }
    let sql = sql.trim_end_matches(|c: char| c == ';' || c.is_whitespace()).to_ascii_lowercase();
    let mut words = sql.split_whitespace();
    let begins = match (words.next(), words.next()) {
        (Some("begin"), None) | (Some("start"), Some("transaction")) => true,
        (Some("begin"), Some(mode)) => AFTER_BEGIN.contains(&mode),
        _ => false,
    };
    begins && !sql.contains(';')
}

#[cfg(test)]
mod tests {
    use super::only_begins;

    #[test]
    fn a_lone_begin_is_told_from_scripts_and_blocks() {
        for sql in ["BEGIN", " begin;\n", "Begin Immediate", "START TRANSACTION READ ONLY;"] {
            assert!(only_begins(sql), "{sql}");
        }
        let others = ["", "SELECT 'begin'", "BEGIN; COMMIT", "BEGIN WORK; COMMIT;", "START SLAVE"];
        for sql in others.into_iter().chain(["BEGIN NOT ATOMIC END", "beginning"]) {
            assert!(!only_begins(sql), "{sql}");
        }
    }
}
