//! Statements sent through the pool, each on a connection that it has only meanwhile.

use std::{error::Error as _, io, panic::Location, pin::pin};

use poolscope_instrument::recorder;
use tokio_postgres::{Client, Row, RowStream, Statement, error::SqlState, types::ToSql};

use super::{Connection, Error, Postgres, cache::Cached, error::Reply, wire::COLUMNS_CHANGED};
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
            fn fetch(
                client: &Client,
                statement: &Statement,
                params: Params<'_>,
            ) -> impl Future<Output = Reply<Self>> + Send {
                client.$method(statement, params)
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
    async fn send<T: Fetch>(self) -> Result<(T, Lease<Postgres>), Error> {
        let mut attempts = Attempts::new(self.pool, self.repeat, self.location);
        loop {
            let mut lease = attempts.lease().await?;
            let (is_joined, mut may_have_run) = (lease.is_joined(), false);
            let connection = lease.parts(self.location).1;
            // Pinned here, or each future that it is passed to would have room for a copy.
            let reply =
                attempts.reply(pin!(self.run(connection, is_joined, &mut may_have_run))).await;
            match reply {
                Ok(output) => return Ok((output, lease)),
                Err(error) if !may_have_run || self.repeat == Repeat::Always => {
                    attempts.retry_after(error, &mut lease).await?;
                }
                Err(error) => {
                    lease.close_if_lost(&error);
                    return Err(error);
                }
            }
        }
    }

    /// Runs the kept statement, or a new one if there is none or it is out of date.
    async fn run<T: Fetch>(
        &self,
        connection: &mut Connection,
        is_joined: bool,
        may_have_run: &mut bool,
    ) -> Reply<T> {
        let mut kept = connection.cached(self.sql, is_joined);
        loop {
            let is_new = kept.is_none();
            let Cached { statement, summary, .. } = match kept.take() {
                Some(cached) => cached,
                None => Box::pin(connection.prepare_afresh(self.sql)).await?,
            };
            *may_have_run = true;
            let before = connection.binds();
            let reply = if T::IS_LAST && !is_joined {
                let (client, params) = (connection.unused(), self.params);
                let last =
                    connection.run_last(summary, pin!(T::fetch(client, &statement, params))).await;
                connection.finish(last)
            } else {
                T::fetch(connection, &statement, self.params).await
            };
            let Err(error) = &reply else { return reply };
            if error.as_db_error().is_some_and(|it| it.message() == COLUMNS_CHANGED) {
                return Box::pin(self.read_withheld(connection)).await.unwrap_or(reply);
            }

            let after = connection.binds();
            let (was_sent, was_accepted) =
                (after.sent > before.sent, after.accepted > before.accepted);
            let is_stale = !is_new && !was_accepted && may_be_stale(error);
            let is_turned_down = is_stale || (is_goodbye(error) && !connection.is_proxied());
            *may_have_run = was_accepted || (was_sent && !is_turned_down);
            if !is_stale {
                return reply;
            }
            connection.forget(self.sql);
            connection.drop_probe();
            // An error of the server's has ended the transaction.
            if is_joined && error.as_db_error().is_some() {
                return reply;
            }
        }
    }

    /// Reads the rows of a statement that has run with other columns, without running it again.
    async fn read_withheld<T: Fetch>(&self, connection: &mut Connection) -> Option<Reply<T>> {
        connection.drop_probe();
        let Cached { statement, .. } = connection.prepare_afresh(self.sql).await.ok()?;
        connection.replay(T::fetch(connection, &statement, self.params)).await
    }

    async fn fetch<T: Fetch>(self) -> Result<T, Error> {
        Ok(self.send().await?.0)
    }

    async fn stream(self) -> Result<Rows<Postgres, Row>, Error> {
        let (rows, lease) = self.send::<RowStream>().await?;
        Ok(Rows::new(rows, lease).await)
    }
}

/// Whether a statement that was refused before it ran may work once it is prepared again.
fn may_be_stale(error: &tokio_postgres::Error) -> bool {
    match error.code() {
        // Other columns, a parameter's data or type, a statement or a type that is gone.
        Some(code) => matches!(code.code().get(..2), Some("0A" | "22" | "26" | "42" | "XX")),
        None => error.source().is_some_and(|source| !source.is::<io::Error>()),
    }
}

/// A server that ends a session first sends all that it has, so its answers show how far it got.
fn is_goodbye(error: &tokio_postgres::Error) -> bool {
    matches!(error.code(), Some(&SqlState::ADMIN_SHUTDOWN | &SqlState::IDLE_SESSION_TIMEOUT))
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
