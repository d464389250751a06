//! Statements sent through the pool, each on a connection that it has only meanwhile.

use std::panic::Location;

use poolscope_instrument::recorder;
use tokio_postgres::{Client, Row, RowStream, Statement, types::ToSql};

use super::{Error, Postgres, baseline::Probe, error::Reply};
use crate::{
    Idempotent, Pool, Rows,
    helpers::{Attempts, Lease, Repeat},
};

type Params<'a> = &'a [&'a (dyn ToSql + Sync)];

/// One way to run a prepared statement.
trait Fetch: Sized + Send {
    /// Whether the connection goes back as soon as this is there.
    const IS_LAST: bool = true;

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
    const IS_LAST: bool = false;

    async fn fetch(client: &Client, statement: &Statement, params: Params<'_>) -> Reply<Self> {
        client.query_raw(statement, params.iter().copied()).await
    }
}

struct Request<'a> {
    pool: &'a Pool<Postgres>,
    sql: &'a str,
    params: Params<'a>,
    repeat: Repeat,
    location: recorder::Location,
}

impl Request<'_> {
    /// Preparing runs nothing, so a connection that is lost by then costs only a retry.
    async fn send<T: Fetch>(self) -> Result<(T, Lease<Postgres>), Error> {
        let mut attempts = Attempts::new(self.pool, self.repeat, self.location);
        loop {
            let mut lease = attempts.lease().await?;
            let is_last = T::IS_LAST && !lease.is_joined();
            let connection = lease.parts(self.location).1;
            let statement = match attempts.reply(connection.prepare(self.sql)).await {
                Ok(statement) => statement,
                Err(error) => {
                    attempts.retry_after(error, &mut lease).await?;
                    continue;
                }
            };
            let fetching = attempts.reply(T::fetch(connection, &statement, self.params));
            let (reply, probe) = if is_last {
                Probe::behind(connection, fetching).await
            } else {
                (fetching.await, None)
            };
            connection.examine_with(probe);
            match reply {
                Ok(output) => return Ok((output, lease)),
                Err(error) if self.repeat == Repeat::Always => {
                    attempts.retry_after(error, &mut lease).await?;
                }
                Err(error) => {
                    lease.close_if_lost(&error);
                    return Err(error);
                }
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
                Request { pool: self, sql, params, repeat: Repeat::IfItCannotHaveRun, location }.$run()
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
                Request { pool: self.pool, sql, params, repeat: Repeat::Always, location }.$run()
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
