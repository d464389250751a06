//! Queries straight on `&pool`.

use std::{
    future::poll_fn,
    panic::Location,
    sync::{Mutex, PoisonError},
    task::Context,
};

use futures_core::{Stream, future::BoxFuture, stream::BoxStream};
use futures_util::stream;
use poolscope_instrument::recorder::{Checkout, Dialect, Dirt, Made, Running};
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
        let mut made = Made::here(true);
        let mut steps = Box::pin(sqlx_core::try_stream! {
            let mut connection = pool.acquire_at(at).await?;
            let (raw, record) = connection.raw_and_record();
            let running = Mutex::default();
            let mut steps = raw.fetch_many(version::peek(query, |sql| begin::<DB>(sql, record, &running)));
            let mut next = |context: &mut Context<'_>| {
                let step = steps.as_mut().poll_next(context);
                running.lock().unwrap_or_else(PoisonError::into_inner).polled(step)
            };
            while let Some(step) = poll_fn(&mut next).await.transpose()? {
                r#yield!(step);
            }
            Ok(())
        });
        Box::pin(stream::poll_fn(move |context| made.around(|| steps.as_mut().poll_next(context))))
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
        let mut made = Made::here(true);
        let mut row = Box::pin(async move {
            let mut connection = pool.acquire_at(at).await?;
            let ((raw, record), running) = (connection.raw_and_record(), Mutex::default());
            raw.fetch_optional(version::peek(query, |sql| begin::<DB>(sql, record, &running))).await
        });
        Box::pin(poll_fn(move |context| made.around(|| row.as_mut().poll(context))))
    }

    statement_methods!('p, DB, |pool| pool.acquire());
}

/// Keeps the statement. What it leaves on its session stays there, as the connection goes straight back.
fn begin<DB: Database>(sql: &str, record: Option<&Checkout>, running: &Mutex<Running>) {
    let Some(record) = record else { return };
    let dialect = match DB::NAME {
        "PostgreSQL" => Dialect::Postgres,
        "MySQL" => Dialect::MySql,
        _ => Dialect::Unknown,
    };
    let statements = record.statements();
    statements.set_in_transaction(false);
    *running.lock().unwrap_or_else(PoisonError::into_inner) = statements.begin(sql, dialect);
    if only_begins(sql) {
        record.dirty(Dirt::OpenTransaction, LEFT_OPEN);
    } else if let Some(dirt) = statements.take_stray_lock() {
        record.dirty(dirt, "the connection went back with it");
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
