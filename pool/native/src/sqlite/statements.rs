//! Statements sent through the pool, each on a connection that it has only meanwhile.

use std::{
    panic::{Location, resume_unwind},
    pin::Pin,
    task::{Poll, ready},
};

use futures_util::stream;
use rusqlite::{Params, Row};
use tokio::sync::mpsc;

use super::{Error, Sqlite, error::interrupted};
use crate::{
    Pool, Rows,
    helpers::{Attempts, Repeat},
};

/// How many rows a stream reads ahead of its consumer.
const READ_AHEAD: usize = 64;

/// Statements through the pool. Each joins the task's transaction if there is one.
///
/// See the [example](super).
impl Pool<Sqlite> {
    /// Runs `work` on a blocking thread with a connection.
    ///
    /// If it is cancelled after it got its connection, it still runs.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// let answer: i32 = pool.call(|db| db.query_row("SELECT 42", (), |row| row.get(0))).await?;
    /// assert_eq!(answer, 42);
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut rusqlite::Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> impl Future<Output = Result<T, Error>> + Send {
        let location = Location::caller();
        async move {
            let mut attempt = Attempts::new(self, Repeat::IfItCannotHaveRun, location);
            let mut lease = attempt.lease().await?;
            let result = attempt.reply(lease.parts(location).1.call(work)).await;
            result.inspect_err(|error| {
                lease.close_if_lost(error);
            })
        }
    }

    /// Runs a statement, and gives the number of rows that it changed.
    ///
    /// If it is cancelled after it got its connection, it still runs.
    #[track_caller]
    pub fn execute(
        &self,
        sql: impl Into<String>,
        params: impl Params + Send + 'static,
    ) -> impl Future<Output = Result<usize, Error>> + Send {
        let sql = sql.into();
        self.call(move |sqlite| sqlite.execute(&sql, params))
    }

    /// Gives a statement's rows, each as `read` makes it.
    ///
    /// If it is cancelled after it got its connection, it still runs.
    #[track_caller]
    pub fn query<T: Send + 'static>(
        &self,
        sql: impl Into<String>,
        params: impl Params + Send + 'static,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T> + Send + 'static,
    ) -> impl Future<Output = Result<Vec<T>, Error>> + Send {
        let sql = sql.into();
        self.call(move |sqlite| sqlite.prepare(&sql)?.query_map(params, read)?.collect())
    }

    /// Gives a statement's rows as they are read. An error in the statement is the stream's item.
    ///
    /// Cancelling it, or dropping the stream, stops the statement at its next row. See [`Rows`].
    #[track_caller]
    pub fn query_stream<T: Send + 'static>(
        &self,
        sql: impl Into<String>,
        params: impl Params + Send + 'static,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T> + Send + 'static,
    ) -> impl Future<Output = Result<Rows<Sqlite, T>, Error>> + Send {
        let (sql, location) = (sql.into(), Location::caller());
        async move {
            let mut lease = self.lease(location).await?;
            let (sender, mut receiver) = mpsc::channel(READ_AHEAD);
            let mut reading = lease.parts(location).1.start(move |sqlite| {
                for row in sqlite.prepare(&sql)?.query_map(params, read)? {
                    if sender.blocking_send(row?).is_err() {
                        break;
                    }
                }
                Ok(())
            });
            let rows = stream::poll_fn(move |cx| {
                Poll::Ready(match ready!(receiver.poll_recv(cx)) {
                    Some(row) => Some(Ok(row)),
                    None => match ready!(Pin::new(&mut reading).poll(cx)) {
                        Ok(Ok(ending)) => ending.err().map(Err),
                        Ok(Err(panic)) => resume_unwind(panic),
                        Err(_) => Some(Err(interrupted())),
                    },
                })
            });
            Ok(Rows::new(rows, lease).await)
        }
    }
}
