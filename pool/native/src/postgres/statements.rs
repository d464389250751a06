//! Statements sent through the pool, each on a connection that it has only meanwhile.

use std::panic::Location;

use poolscope_instrument::ledger;
use tokio_postgres::{Client, Row, RowStream, Statement, types::ToSql};

use super::{Error, Postgres, Reply};
use crate::{
    Idempotent, Pool, Rows,
    helpers::{Attempts, Lease},
};

type Params<'a> = &'a [&'a (dyn ToSql + Sync)];

/// One way to run a prepared statement.
trait Fetch: Sized {
    fn fetch(
        client: &Client,
        statement: &Statement,
        params: Params<'_>,
    ) -> impl Future<Output = Reply<Self>> + Send;
}

macro_rules! fetch {
    ($($output:ty => $method:ident,)+) => {$(
        impl Fetch for $output {
            async fn fetch(client: &Client, it: &Statement, params: Params<'_>) -> Reply<Self> {
                client.$method(it, params).await
            }
        }
    )+};
}

fetch! {
    u64 => execute,
    Vec<Row> => query,
    Row => query_one,
    Option<Row> => query_opt,
}

impl Fetch for RowStream {
    async fn fetch(client: &Client, statement: &Statement, params: Params<'_>) -> Reply<Self> {
        client.query_raw(statement, params.iter().copied()).await
    }
}

struct Request<'a> {
    pool: &'a Pool<Postgres>,
    sql: &'a str,
    params: Params<'a>,
    is_idempotent: bool,
    location: ledger::Location,
}

impl Request<'_> {
    /// Preparing runs nothing, so a connection that is lost by then costs only a retry.
    async fn send<T: Fetch>(self) -> Result<(T, Lease<Postgres>), Error> {
        let mut attempts = Attempts::new(self.pool, self.location);
        loop {
            let mut lease = attempts.lease().await?;
            let client: &Client = lease.parts(self.location).1;
            let (result, is_safe) = match attempts.reply(client.prepare(self.sql)).await {
                Ok(statement) => {
                    let fetching = T::fetch(client, &statement, self.params);
                    (attempts.reply(fetching).await, self.is_idempotent)
                }
                Err(error) => (Err(error), true),
            };
            if !attempts.should_repeat(&mut lease, &result, is_safe) {
                return Ok((result?, lease));
            }
        }
    }

    async fn fetch<T: Fetch>(self) -> Result<T, Error> {
        Ok(self.send().await?.0)
    }

    async fn stream(self) -> Result<Rows<Postgres, Row>, Error> {
        let (rows, lease) = self.send::<RowStream>().await?;
        Ok(Rows::new(rows, lease).await)
    }
}

macro_rules! statements {
    ($($(#[$doc:meta])* $name:ident -> $output:ty = $run:ident;)+) => {
        /// Statements through the pool. Each joins the task's transaction if there is one.
        ///
        /// One that loses its connection is repeated only if it cannot have run; see
        /// [`idempotent`](Self::idempotent), and the [example](super).
        impl Pool<Postgres> {$(
            $(#[$doc])*
            ///
            /// Cancelling returns the connection, but the statement may still run.
            #[track_caller]
            pub fn $name<'a>(
                &'a self,
                sql: &'a str,
                params: &'a [&'a (dyn ToSql + Sync)],
            ) -> impl Future<Output = Result<$output, Error>> + Send {
                let location = Location::caller();
                Request { pool: self, sql, params, is_idempotent: false, location }.$run()
            }
        )+}

        /// Statements that are repeated whenever they lose their connection.
        impl<'a> Idempotent<'a, Postgres> {$(
            $(#[$doc])*
            ///
            /// Cancelling returns the connection, but the statement may still run.
            #[track_caller]
            pub fn $name(
                self,
                sql: &'a str,
                params: &'a [&'a (dyn ToSql + Sync)],
            ) -> impl Future<Output = Result<$output, Error>> + Send {
                let location = Location::caller();
                Request { pool: self.pool, sql, params, is_idempotent: true, location }.$run()
            }
        )+}
    };
}

statements! {
    /// Runs a statement, and gives the number of rows that it changed.
    execute -> u64 = fetch;
    /// Gives a statement's rows.
    query -> Vec<Row> = fetch;
    /// Gives a statement's row, and fails unless there is exactly one.
    query_one -> Row = fetch;
    /// Gives a statement's row if it has one, and fails if it has more.
    query_opt -> Option<Row> = fetch;
    /// Gives a statement's rows as they arrive. Once the stream exists, nothing is repeated.
    query_stream -> Rows<Postgres, Row> = stream;
}
