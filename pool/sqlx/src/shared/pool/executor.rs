//! Queries straight on `&pool`.

use std::{
    future::poll_fn,
    panic::Location,
    sync::{Mutex, PoisonError},
    task::Context,
};

use futures_core::{Stream, future::BoxFuture, stream::BoxStream};
use futures_util::stream;
use poolscope_instrument::{
    recorder::{Checkout, Dialect, DirtyReason, Made, Running},
    text::sql::only_begins,
};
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
        let Some(dialect) = self.observer().map(|observer| observer.target().dialect()) else {
            return self.upstream().fetch_many(query);
        };
        let (pool, at) = (self.clone(), Location::caller());
        let mut made = Made::here(true);
        let mut steps = Box::pin(sqlx_core::try_stream! {
            let mut connection = pool.acquire_at(at).await?;
            let (raw, record) = connection.raw_and_record();
            let running = Mutex::default();
            let mut steps = raw.fetch_many(version::peek(query, |sql| begin(sql, dialect, record, &running)));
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
        let Some(dialect) = self.observer().map(|observer| observer.target().dialect()) else {
            return self.upstream().fetch_optional(query);
        };
        let (pool, at) = (self.clone(), Location::caller());
        let mut made = Made::here(true);
        let mut row = Box::pin(async move {
            let mut connection = pool.acquire_at(at).await?;
            let ((raw, record), running) = (connection.raw_and_record(), Mutex::default());
            raw.fetch_optional(version::peek(query, |sql| begin(sql, dialect, record, &running)))
                .await
        });
        Box::pin(poll_fn(move |context| made.around(|| row.as_mut().poll(context))))
    }

    statement_methods!('p, DB, |pool| pool.acquire());
}

/// Keeps the statement. What it leaves on its session stays there, as the connection goes straight back.
fn begin(sql: &str, dialect: Dialect, record: Option<&Checkout>, running: &Mutex<Running>) {
    let Some(record) = record else { return };
    let statements = record.statements();
    statements.set_in_transaction(false);
    *running.lock().unwrap_or_else(PoisonError::into_inner) = statements.begin(sql, dialect);
    if only_begins(sql, dialect) {
        record.dirty(DirtyReason::OpenTransaction, LEFT_OPEN);
    } else if let Some(reason) = statements.take_stray_lock() {
        record.dirty(reason, "the connection went back with it");
    }
}
