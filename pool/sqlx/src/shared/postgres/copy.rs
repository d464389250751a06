//! `COPY` on a checkout of its own.
//!
//! sqlx lends a `COPY` only to a borrowed connection or to its own guard, so ours is kept beside
//! the borrow.

use std::{
    fmt,
    ops::Deref,
    task::{Poll, ready},
};

use futures_core::{future::BoxFuture, stream::BoxStream};
use futures_util::{FutureExt, StreamExt, TryFutureExt, stream};
use self_cell::{MutBorrow, self_cell};
use sqlx_core::{bytes::Bytes, io::AsyncRead};
use upstream::{PgConnection, Postgres, Result, postgres::PgCopyIn as Borrowing};

use crate::{PgPool, pool::PoolConnection, version};

/// `COPY` straight on a pool. See [sqlx's trait](upstream::postgres::PgPoolCopyExt).
pub trait PgPoolCopyExt {
    /// Checks out a connection and begins `COPY ... FROM STDIN`. Cancelling returns the connection.
    fn copy_in_raw<'a>(&'a self, statement: &'a str) -> trait_future!('a, Result<PgPoolCopyIn>);

    /// Checks out a connection and begins `COPY ... TO STDOUT`. Cancelling returns the connection,
    /// as does the stream when it ends or is dropped.
    fn copy_out_raw<'a>(
        &'a self,
        statement: &'a str,
    ) -> trait_future!('a, Result<BoxStream<'static, Result<Bytes>>>);
}

/// A `COPY ... FROM STDIN` on `C`: [sqlx's own](Borrowing) on `&mut PgConnection`, and a
/// [`PgPoolCopyIn`] on a [`PoolConnection`].
pub type PgCopyIn<C> = <C as CopyConnection>::CopyIn;

/// Chooses the type behind [`PgCopyIn`].
#[doc(hidden)]
#[diagnostic::on_unimplemented(
    note = "code that is generic over the connection can use `sqlx::upstream::postgres::PgCopyIn`"
)]
pub trait CopyConnection {
    type CopyIn;
}

impl CopyConnection for &mut PgConnection {
    type CopyIn = Borrowing<Self>;
}

impl CopyConnection for PoolConnection<Postgres> {
    type CopyIn = PgPoolCopyIn;
}

type Writer<'c> = Option<Borrowing<&'c mut PgConnection>>;
type Reader<'c> = Option<BoxStream<'c, Result<Bytes>>>;

self_cell!(
    struct CopyIn {
        owner: MutBorrow<PoolConnection<Postgres>>,
        #[covariant]
        dependent: Writer,
    }
);

self_cell!(
    struct CopyOut {
        owner: MutBorrow<PoolConnection<Postgres>>,
        #[covariant]
        dependent: Reader,
    }
);

impl PgPoolCopyExt for PgPool {
    #[track_caller]
    fn copy_in_raw<'a>(&'a self, statement: &'a str) -> trait_future!('a, Result<PgPoolCopyIn>) {
        let acquiring = self.acquire();
        version::trait_future(async move {
            let mut copy = CopyIn::new(MutBorrow::new(acquiring.await?), |_| None);
            copy.with_dependent_mut(|connection, writer| {
                let beginning = connection.borrow_mut().raw().copy_in_raw(statement);
                beginning.map_ok(|begun| *writer = Some(begun)).boxed()
            })
            .await?;
            Ok(PgPoolCopyIn(copy))
        })
    }

    #[track_caller]
    fn copy_out_raw<'a>(
        &'a self,
        statement: &'a str,
    ) -> trait_future!('a, Result<BoxStream<'static, Result<Bytes>>>) {
        let acquiring = self.acquire();
        version::trait_future(async move {
            let mut copy = CopyOut::new(MutBorrow::new(acquiring.await?), |_| None);
            copy.with_dependent_mut(|connection, reader| {
                let beginning = connection.borrow_mut().raw().copy_out_raw(statement);
                beginning.map_ok(|begun| *reader = Some(begun)).boxed()
            })
            .await?;
            Ok(chunks(copy))
        })
    }
}

/// The stream, which returns its connection with its last item rather than when it is dropped.
fn chunks(copy: CopyOut) -> BoxStream<'static, Result<Bytes>> {
    let mut running = Some(copy);
    Box::pin(stream::poll_fn(move |context| {
        let Some(copy) = &mut running else { return Poll::Ready(None) };
        let item = ready!(copy.with_dependent_mut(|_, reader| {
            reader.as_mut().map_or(Poll::Ready(None), |reader| reader.poll_next_unpin(context))
        }));
        if !matches!(item, Some(Ok(_))) {
            running = None;
        }
        Poll::Ready(item)
    }))
}

/// A `COPY ... FROM STDIN` that holds a checkout. It has the methods of [sqlx's](Borrowing).
///
/// Dropping it, or cancelling [`finish`](Self::finish) before it has sent, abandons the rows.
#[must_use = "the rows are abandoned unless `.finish()` is called"]
pub struct PgPoolCopyIn(CopyIn);

const BEGUN: &str = "a COPY has its writer until it ends";

impl PgPoolCopyIn {
    fn writer(&self) -> &Borrowing<&mut PgConnection> {
        self.0.borrow_dependent().as_ref().expect(BEGUN)
    }

    /// Whether the server expects text or CSV, not binary.
    pub fn is_textual(&self) -> bool {
        self.writer().is_textual()
    }

    /// How many columns the server expects.
    pub fn num_columns(&self) -> usize {
        self.writer().num_columns()
    }

    /// Whether the server expects this column as text. Panics if there is no such column.
    pub fn column_is_textual(&self, column: usize) -> bool {
        self.writer().column_is_textual(column)
    }

    /// Sends a chunk. If cancelled, part of it may have been sent.
    pub async fn send(&mut self, data: impl Deref<Target = [u8]>) -> Result<&mut Self> {
        let data = &*data;
        self.0
            .with_dependent_mut(|_, writer| -> BoxFuture<'_, _> {
                Box::pin(writer.as_mut().expect(BEGUN).send(data).map_ok(drop))
            })
            .await?;
        Ok(self)
    }

    /// Sends all that `source` gives. If cancelled, part of it may have been sent.
    pub async fn read_from(&mut self, source: impl AsyncRead + Unpin + Send) -> Result<&mut Self> {
        self.0
            .with_dependent_mut(|_, writer| -> BoxFuture<'_, _> {
                Box::pin(writer.as_mut().expect(BEGUN).read_from(source).map_ok(drop))
            })
            .await?;
        Ok(self)
    }

    /// Abandons the rows, with `message` for the server's log. Cancelling abandons them too.
    pub async fn abort(mut self, message: impl Into<String>) -> Result<()> {
        let message = message.into();
        let aborting = self.0.with_dependent_mut(|_, writer| -> BoxFuture<'_, _> {
            Box::pin(writer.take().expect(BEGUN).abort(message))
        });
        aborting.await
    }

    /// Ends the `COPY` and gives the number of rows. If cancelled, they may have been stored.
    pub async fn finish(mut self) -> Result<u64> {
        let finishing = self.0.with_dependent_mut(|_, writer| -> BoxFuture<'_, _> {
            Box::pin(writer.take().expect(BEGUN).finish())
        });
        finishing.await
    }
}

impl fmt::Debug for PgPoolCopyIn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PgPoolCopyIn").finish_non_exhaustive()
    }
}
