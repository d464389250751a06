//! A stream of rows that keeps its connection.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll, ready},
};

use futures_util::{Stream, StreamExt, stream};
use poolscope_instrument::recorder::Running;

use super::binding::Lease;
use crate::{Error, Manager};

/// The rows of one query, as they arrive. It keeps its connection until it ends or is dropped.
///
/// Inside a [`task_transaction`](crate::Pool::task_transaction) the rows are read into memory
/// first, as the task's other statements need the same connection.
///
/// It is a [`Stream`], which `futures-util` or `tokio-stream` reads. Cancelling a read loses no
/// row, and an error ends it.
///
/// ```
/// use futures_util::TryStreamExt;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
/// let mut rows = pool.query_stream("VALUES (1), (2)", (), |row| row.get::<_, i32>(0)).await?;
/// assert_eq!((rows.try_next().await?, pool.counts().held), (Some(1), 1));
/// drop(rows);
/// pool.assert_no_checkouts();
/// # Ok(()) }
/// ```
#[must_use = "streams do nothing unless polled"]
pub struct Rows<M: Manager, T> {
    rows: Pin<Box<dyn Stream<Item = Result<T, M::Error>> + Send>>,
    /// Tells a statement that runs from one whose rows lie unread. It ends before the lease.
    running: Running,
    lease: Option<Lease<M>>,
}

impl<M: Manager, T: Send + 'static> Rows<M, T> {
    pub(crate) async fn new(
        rows: impl Stream<Item = Result<T, M::Error>> + Send + 'static,
        mut lease: Lease<M>,
    ) -> Self {
        let running = lease.pooled().statements().guard();
        let mut rows = Self { rows: Box::pin(rows), running, lease: Some(lease) };
        if rows.lease.as_ref().is_some_and(Lease::is_joined) {
            let mut read = Vec::new();
            while let Some(row) = rows.rows.next().await {
                let is_last = row.is_err();
                read.push(row);
                if is_last {
                    break;
                }
            }
            return Self {
                rows: Box::pin(stream::iter(read)),
                running: Running::default(),
                lease: None,
            };
        }
        rows
    }
}

impl<M: Manager, T: Send + 'static> Stream for Rows<M, T> {
    type Item = Result<T, Error<M::Error>>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let polled = self.rows.as_mut().poll_next(cx);
        let row = ready!(self.running.polled(polled));
        if !matches!(row, Some(Ok(_))) {
            self.running = Running::default();
            self.rows = Box::pin(stream::empty());
            self.lease = None;
        }
        Poll::Ready(row.map(|row| row.map_err(Error::Driver)))
    }
}

impl<M: Manager, T> fmt::Debug for Rows<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("has_connection", &self.lease.is_some()).finish()
    }
}
