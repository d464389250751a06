//! A listener whose checkout is recorded as long-lived.

use std::{fmt, panic::Location};

use futures_core::{Stream, future::BoxFuture, stream::BoxStream};
use futures_util::{StreamExt, TryFutureExt, TryStreamExt, stream};
use poolscope_instrument::{model::CloseReason, recorder::Checkout};
use upstream::{
    Database, Either, Error, Execute, Executor, PgConnection, Postgres,
    postgres::{PgNotification, PgQueryResult, PgRow},
};

use crate::{PgPool, version::LISTENER_RETRIES};

type Upstream = upstream::postgres::PgListener;

/// A stream of `NOTIFY` messages. See [sqlx's](upstream::postgres::PgListener).
///
/// Its checkout counts as held, and never as too long. Each method does what its namesake does,
/// when cancelled too.
pub struct PgListener {
    /// Never reconnects unasked, so that each checkout passes through [`Self::connected`].
    upstream: Upstream,
    /// `None` for a listener with a connection of its own.
    pool: Option<PgPool>,
    link: Link,
    eager_reconnect: bool,
    made_at: &'static Location<'static>,
}

enum Link {
    Up { _record: Option<Checkout> },
    Lost,
}

impl PgListener {
    /// Opens a connection of its own, which belongs to no pool and is not recorded.
    pub async fn connect(url: &str) -> Result<Self, Error> {
        Ok(Self::new(Upstream::connect(url).await?, None, None, Location::caller()))
    }

    /// Checks a connection out of `pool`, and keeps it.
    #[track_caller]
    pub fn connect_with(pool: &PgPool) -> impl Future<Output = Result<Self, Error>> {
        let at = Location::caller();
        async move {
            let connecting = Upstream::connect_with(pool.upstream());
            let (upstream, record) = long_lived(Some(pool), at, connecting).await?;
            Ok(Self::new(upstream, Some(pool.clone()), record, at))
        }
    }

    fn new(
        mut upstream: Upstream,
        pool: Option<PgPool>,
        record: Option<Checkout>,
        made_at: &'static Location<'static>,
    ) -> Self {
        upstream.eager_reconnect(false);
        Self { upstream, pool, link: Link::Up { _record: record }, eager_reconnect: true, made_at }
    }

    /// Chooses whether waiting for a message goes on when the pool closes.
    pub fn ignore_pool_close_event(&mut self, ignore: bool) {
        self.upstream.ignore_pool_close_event(ignore);
    }

    /// Chooses whether a lost connection is replaced at once, as by default, or at its next use.
    pub fn eager_reconnect(&mut self, eager: bool) {
        self.eager_reconnect = eager;
    }

    /// Starts listening on `channel`.
    pub async fn listen(&mut self, channel: &str) -> Result<(), Error> {
        self.connected().await?.listen(channel).await
    }

    /// Starts listening on all of `channels`.
    pub async fn listen_all(
        &mut self,
        channels: impl IntoIterator<Item = &str>,
    ) -> Result<(), Error> {
        self.connected().await?.listen_all(channels).await
    }

    /// Stops listening on `channel`.
    pub async fn unlisten(&mut self, channel: &str) -> Result<(), Error> {
        self.upstream.unlisten(channel).await
    }

    /// Stops listening on every channel.
    pub async fn unlisten_all(&mut self) -> Result<(), Error> {
        self.upstream.unlisten_all().await
    }

    /// Waits for the next message, across lost connections.
    pub async fn recv(&mut self) -> Result<PgNotification, Error> {
        loop {
            if let Some(message) = self.try_recv().await? {
                return Ok(message);
            }
        }
    }

    /// Waits for the next message. `None` means that the connection was lost.
    pub async fn try_recv(&mut self) -> Result<Option<PgNotification>, Error> {
        if let Some(message) = self.next_buffered() {
            return Ok(Some(message));
        }
        if self.try_to_connect().await? {
            if let Some(message) = self.upstream.try_recv().await? {
                return Ok(Some(message));
            }
            self.link = Link::Lost;
            if let Some(observer) = self.pool.as_ref().and_then(PgPool::observer) {
                observer.recorder().closed(CloseReason::Broken);
            }
        }
        while self.eager_reconnect && !self.try_to_connect().await? {}
        Ok(None)
    }

    /// A message that has arrived already.
    pub fn next_buffered(&mut self) -> Option<PgNotification> {
        self.upstream.next_buffered()
    }

    /// The messages as a stream, which ends after its first error.
    pub fn into_stream(self) -> impl Stream<Item = Result<PgNotification, Error>> + Unpin {
        let messages = stream::try_unfold(self, |mut listener| async move {
            Ok(Some((listener.recv().await?, listener)))
        });
        Box::pin(messages)
    }

    /// `false` after a failure that sqlx takes for one more lost connection.
    async fn try_to_connect(&mut self) -> Result<bool, Error> {
        match self.connected().await {
            Ok(_) => Ok(true),
            Err(Error::Io(_)) if LISTENER_RETRIES => Ok(false),
            Err(error) => Err(error),
        }
    }

    async fn connected(&mut self) -> Result<&mut Upstream, Error> {
        if let Link::Lost = self.link {
            let connecting = upstream::Acquire::acquire(&mut self.upstream);
            let (_, record) = long_lived(self.pool.as_ref(), self.made_at, connecting).await?;
            self.link = Link::Up { _record: record };
        }
        Ok(&mut self.upstream)
    }

    async fn connection(&mut self) -> Result<&mut PgConnection, Error> {
        upstream::Acquire::acquire(self.connected().await?).await
    }
}

/// Records `connecting`, which takes one connection out of `pool` for good.
async fn long_lived<T>(
    pool: Option<&PgPool>,
    at: &'static Location<'static>,
    connecting: impl Future<Output = Result<T, Error>>,
) -> Result<(T, Option<Checkout>), Error> {
    let Some(observer) = pool.and_then(PgPool::observer) else {
        return Ok((connecting.await?, None));
    };
    let (connected, attempt) = observer.wait_for(at, connecting).await?;
    let record = attempt.granted(observer.recorder());
    record.mark_long_lived();
    Ok((connected, Some(record)))
}

impl<'c> upstream::Acquire<'c> for &'c mut PgListener {
    type Database = Postgres;
    type Connection = &'c mut PgConnection;

    fn acquire(self) -> BoxFuture<'c, Result<Self::Connection, Error>> {
        Box::pin(self.connection())
    }

    fn begin(self) -> BoxFuture<'c, Result<upstream::Transaction<'c, Postgres>, Error>> {
        Box::pin(self.connection().and_then(upstream::Acquire::begin))
    }
}

impl<'c> Executor<'c> for &'c mut PgListener {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E>(
        self,
        query: E,
    ) -> BoxStream<'e, Result<Either<PgQueryResult, PgRow>, Error>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        stream::once(self.connection().map_ok(|lent| lent.fetch_many(query))).try_flatten().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, Result<Option<PgRow>, Error>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        Box::pin(async move { self.connection().await?.fetch_optional(query).await })
    }

    statement_methods!('c, Postgres, |listener| listener.connection());
}

impl fmt::Debug for PgListener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.upstream.fmt(f)
    }
}
