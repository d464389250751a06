//! The pool.

use std::{fmt, ops::Deref, panic::Location, sync::Arc};

use poolscope_instrument::recorder::Recorder;
use upstream::{Database, Error, pool::CloseEvent};

use super::{PoolConnection, PoolOptions, acquiring};
use crate::{
    Transaction,
    shared::observer::{ConnectOptionsOf, Line, Observer},
    version::begin_statement,
};

/// [sqlx's pool](upstream::Pool), with a record of every checkout. Clones share it.
///
/// A future that waits for a connection gives up its place when cancelled, and loses no slot.
///
/// ```
#[doc = renamed!()]
/// # #[tokio::main] async fn main() -> sqlx::Result<()> {
/// # if poolscope_instrument::recorder::recording(cfg!(debug_assertions)) {
/// let pool = sqlx::SqlitePool::connect("sqlite::memory:").await?;
/// let (transaction, line) = (pool.begin().await?, line!());
///
/// let holders = sqlx::poolscope::snapshot().pools.remove(0).holders;
/// assert_eq!(holders[0].site.line, line);
///
/// transaction.commit().await?;
/// pool.assert_no_checkouts();
/// # } Ok(()) }
/// ```
///
/// # Handing it to another crate
///
/// Where a crate takes sqlx's own pool, pass `&pool` or `pool.into()`. The pool's total and idle
/// counts still show, and what that crate checks out is counted as untracked.
///
/// ```
#[doc = renamed!()]
/// # fn session_store(_: sqlx::upstream::SqlitePool) {}
/// # #[tokio::main] async fn main() -> sqlx::Result<()> {
/// let pool = sqlx::SqlitePool::connect("sqlite::memory:").await?;
/// session_store(pool.clone().into());
/// # Ok(()) }
/// ```
pub struct Pool<DB: Database>(Arc<Shared<DB>>);

struct Shared<DB: Database> {
    upstream: upstream::Pool<DB>,
    options: PoolOptions<DB>,
    /// `None` while recording is off.
    observer: Option<Arc<Observer<DB>>>,
}

impl<DB: Database> Drop for Shared<DB> {
    fn drop(&mut self) {
        if let Some(observer) = &self.observer {
            observer.let_go_if_unused(1);
        }
    }
}

impl<DB: Database> Pool<DB> {
    pub(super) fn new(
        upstream: upstream::Pool<DB>,
        options: PoolOptions<DB>,
        observer: Option<Arc<Observer<DB>>>,
    ) -> Self {
        if let Some(observer) = &observer {
            observer.built(&upstream);
        }
        Self(Arc::new(Shared { upstream, options, observer }))
    }

    /// Builds a pool with the default options, and opens its first connection to `url`.
    #[track_caller]
    pub fn connect(url: &str) -> impl Future<Output = Result<Self, Error>> {
        PoolOptions::new().connect(url)
    }

    /// Builds a pool with the default options, and opens its first connection.
    #[track_caller]
    pub fn connect_with(
        options: ConnectOptionsOf<DB>,
    ) -> impl Future<Output = Result<Self, Error>> {
        PoolOptions::new().connect_with(options)
    }

    /// Builds a pool with the default options, which connects to `url` when first needed.
    #[track_caller]
    pub fn connect_lazy(url: &str) -> Result<Self, Error> {
        PoolOptions::new().connect_lazy(url)
    }

    /// Builds a pool with the default options, which connects when first needed.
    #[track_caller]
    pub fn connect_lazy_with(options: ConnectOptionsOf<DB>) -> Self {
        PoolOptions::new().connect_lazy_with(options)
    }

    /// Checks out a connection. A timeout is sqlx's own error; its cause is reported as a finding.
    #[track_caller]
    pub fn acquire(
        &self,
    ) -> impl Future<Output = Result<PoolConnection<DB>, Error>> + 'static + use<DB> {
        self.acquire_at(Location::caller())
    }

    pub(crate) fn acquire_at(
        &self,
        at: Line,
    ) -> impl Future<Output = Result<PoolConnection<DB>, Error>> + 'static + use<DB> {
        acquiring::start(self, at)
    }

    /// Checks out an idle connection, if there is one.
    #[track_caller]
    pub fn try_acquire(&self) -> Option<PoolConnection<DB>> {
        self.try_acquire_at(Location::caller())
    }

    fn try_acquire_at(&self, at: Line) -> Option<PoolConnection<DB>> {
        let connection = self.0.upstream.try_acquire()?;
        Some(match self.observer() {
            Some(observer) => {
                PoolConnection::recorded(connection, observer.grant(at), self.clone())
            }
            None => PoolConnection::unrecorded(connection),
        })
    }

    /// Checks out a connection and begins a transaction on it.
    #[track_caller]
    pub fn begin(&self) -> impl Future<Output = Result<Transaction<'static, DB>, Error>> {
        let at = Location::caller();
        async move { Transaction::on_pooled(self.acquire_at(at).await?, None).await }
    }

    /// Begins a transaction on an idle connection, if there is one.
    #[track_caller]
    pub fn try_begin(
        &self,
    ) -> impl Future<Output = Result<Option<Transaction<'static, DB>>, Error>> {
        let at = Location::caller();
        async move {
            let Some(connection) = self.try_acquire_at(at) else { return Ok(None) };
            Transaction::on_pooled(connection, None).await.map(Some)
        }
    }

    /// Checks out a connection and begins a transaction on it with `statement`.
    #[track_caller]
    pub fn begin_with(
        &self,
        statement: into_begin!(),
    ) -> impl Future<Output = Result<Transaction<'static, DB>, Error>> {
        let at = Location::caller();
        async move {
            let connection = self.acquire_at(at).await?;
            Transaction::on_pooled(connection, Some(begin_statement(statement))).await
        }
    }

    /// Begins a transaction with `statement` on an idle connection, if there is one.
    #[track_caller]
    pub fn try_begin_with(
        &self,
        statement: into_begin!(),
    ) -> impl Future<Output = Result<Option<Transaction<'static, DB>>, Error>> {
        let at = Location::caller();
        async move {
            let Some(connection) = self.try_acquire_at(at) else { return Ok(None) };
            Transaction::on_pooled(connection, Some(begin_statement(statement))).await.map(Some)
        }
    }

    /// Closes the pool at once; the future waits until every connection is back and closed.
    ///
    /// Cancelling that wait, as a timeout does, reports each holder as `never-returned`.
    pub fn close(&self) -> impl Future<Output = ()> + '_ {
        let closing = self.0.upstream.close();
        async move {
            let mut waiting = CloseWait(self.recorder());
            waiting.0.into_iter().for_each(Recorder::close_waits);
            closing.await;
            waiting.0.take();
        }
    }

    /// Whether [`close`](Self::close) has been called.
    pub fn is_closed(&self) -> bool {
        self.0.upstream.is_closed()
    }

    /// A future that ends when the pool is closed.
    pub fn close_event(&self) -> CloseEvent {
        self.0.upstream.close_event()
    }

    /// How many connections it has, idle ones included.
    pub fn size(&self) -> u32 {
        self.0.upstream.size()
    }

    /// How many connections are idle.
    pub fn num_idle(&self) -> usize {
        self.0.upstream.num_idle()
    }

    /// What new connections are opened from.
    pub fn connect_options(&self) -> Arc<ConnectOptionsOf<DB>> {
        self.0.upstream.connect_options()
    }

    /// Changes what new connections are opened from.
    pub fn set_connect_options(&self, connect_options: ConnectOptionsOf<DB>) {
        self.0.upstream.set_connect_options(connect_options);
    }

    /// The options that it was built with.
    pub fn options(&self) -> &PoolOptions<DB> {
        &self.0.options
    }

    poolscope_instrument::pool_additions! {
        /// It always panics while recording is off, so that it never passes by seeing nothing.
    }

    fn recorder(&self) -> Option<&Recorder> {
        self.observer().map(Observer::recorder)
    }

    /// sqlx returns connections in the background, so its own counts cannot tell.
    #[track_caller]
    fn assert_none_out(&self) {
        panic!("checkouts are not recorded: set POOLSCOPE=on");
    }

    pub(crate) fn observer(&self) -> Option<&Observer<DB>> {
        self.0.observer.as_deref()
    }

    /// sqlx's pool, for a caller that records what it checks out.
    pub(crate) fn upstream(&self) -> &upstream::Pool<DB> {
        &self.0.upstream
    }

    /// sqlx's pool, for code that records nothing.
    pub(crate) fn hand_over(&self) -> &upstream::Pool<DB> {
        if let Some(observer) = &self.0.observer {
            observer.hand_over(&self.0.upstream);
        }
        &self.0.upstream
    }
}

/// Tells the ledger when a close is dropped before its end.
struct CloseWait<'a>(Option<&'a Recorder>);

impl Drop for CloseWait<'_> {
    fn drop(&mut self) {
        if let Some(recorder) = self.0 {
            recorder.close_gave_up();
        }
    }
}

impl<DB: Database> Deref for Pool<DB> {
    type Target = upstream::Pool<DB>;

    fn deref(&self) -> &upstream::Pool<DB> {
        self.hand_over()
    }
}

impl<DB: Database> From<Pool<DB>> for upstream::Pool<DB> {
    fn from(pool: Pool<DB>) -> Self {
        Self::from(&pool)
    }
}

impl<DB: Database> From<&Pool<DB>> for upstream::Pool<DB> {
    fn from(pool: &Pool<DB>) -> Self {
        pool.hand_over().clone()
    }
}

/// Takes in a pool from another crate. One that was converted before keeps its record.
impl<DB: Database> From<upstream::Pool<DB>> for Pool<DB> {
    #[track_caller]
    fn from(upstream: upstream::Pool<DB>) -> Self {
        if let Some(observer) = Observer::of(&upstream) {
            return Self::new(upstream, observer.options().clone(), Some(observer));
        }
        let options = PoolOptions::with_unknown_hooks(upstream.options().clone());
        let observer = options.observer(Location::caller(), &upstream.connect_options());
        let observer = observer.map(|observer| observer.take_in(&upstream));
        Self::new(upstream, options, observer)
    }
}

impl<DB: Database> Clone for Pool<DB> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<DB: Database> fmt::Debug for Pool<DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool")
            .field("size", &self.size())
            .field("num_idle", &self.num_idle())
            .field("is_closed", &self.is_closed())
            .field("options", self.options())
            .finish()
    }
}
