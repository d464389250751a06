//! The pool's handle.

use std::{fmt, ops::Deref, panic::Location, sync::Arc, time::Duration};

use poolscope_instrument::{
    model::{Counts, HolderGroup},
    recorder::AcquireMode,
    sync::Spread,
};

use crate::{
    CloseError, ConfigError, Error, Get, Manager, Pooled,
    engine::{Engine, WaitLimit},
    runtime,
};

/// How long [`Pool::close`] waits for holders.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(30);

/// A first come, first served pool of connections, which records who holds each one.
///
/// Clones share one pool. Dropping the last clone closes it, without waiting.
///
/// ```
/// use poolscope::{Pool, sqlite::Sqlite};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Pool::builder(Sqlite::memory()).max_size(1).build()?;
/// let connection = pool.get().await?;
/// assert!(pool.try_get().is_none());
///
/// let handle = pool.clone();
/// let next = tokio::spawn(async move { handle.get().await.map(drop) });
/// drop(connection); // goes back, and on to the task
/// next.await??;
/// pool.assert_no_checkouts();
/// # Ok(()) }
/// ```
pub struct Pool<M: Manager> {
    pub(crate) engine: Arc<CloseOnDrop<M>>,
}

pub(crate) struct CloseOnDrop<M: Manager>(Spread<Engine<M>>);

impl<M: Manager> Deref for CloseOnDrop<M> {
    type Target = Spread<Engine<M>>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<M: Manager> Drop for CloseOnDrop<M> {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl<M: Manager> Pool<M> {
    pub(crate) fn new(engine: Arc<Engine<M>>) -> Self {
        Self { engine: Arc::new(CloseOnDrop(Spread::new(engine))) }
    }

    /// Checks out a connection, waiting up to the acquire timeout for one.
    ///
    /// Cancelling loses nothing: a connection that was being opened or checked for this caller
    /// goes to the next.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// let (connection, line) = (pool.get().await?, line!());
    /// connection.execute_batch("CREATE TABLE orders (item TEXT)").await?;
    /// assert_eq!(pool.holders()[0].site.line, line);
    ///
    /// drop(connection);
    /// assert_eq!((pool.counts().held, pool.counts().idle), (0, 1));
    /// # Ok(()) }
    /// ```
    #[inline]
    #[track_caller]
    pub fn get(&self) -> Get<'_, M> {
        Get::new(&self.engine, Location::caller(), WaitLimit::Default)
    }

    /// As [`get`](Self::get), with `timeout` in place of the acquire timeout. Cancelling loses
    /// nothing.
    #[track_caller]
    pub fn get_timeout(&self, timeout: Duration) -> Get<'_, M> {
        Get::new(&self.engine, Location::caller(), WaitLimit::Own(timeout.into()))
    }

    /// Checks out an idle connection if there is one and nobody waits for it.
    ///
    /// It cannot wait, so it skips [`Manager::validate`]. When it finds room but nothing idle, it
    /// starts opening a connection for a later call.
    #[track_caller]
    pub fn try_get(&self) -> Option<Pooled<M>> {
        let engine = &self.engine;
        loop {
            let member = engine.update_now(|state, now, actions| state.take_any(now, actions))?;
            if let Some(member) = engine.unless_broken(member) {
                let caller = engine.recorder.caller(Location::caller(), AcquireMode::Trying);
                return Some(Pooled::new(engine, member, |slot| slot.lend(&caller)));
            }
        }
    }

    /// As [`get`](Self::get), blocking the thread. For plain threads, not for async code.
    ///
    /// It needs no runtime: the pool's work runs on one thread that all pools share.
    ///
    /// ```
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// let mut connection = pool.blocking_get()?;
    /// assert!(connection.blocking_call(|sqlite| sqlite.is_autocommit()));
    /// # Ok::<(), poolscope::sqlite::Error>(())
    /// ```
    #[track_caller]
    pub fn blocking_get(&self) -> Result<Pooled<M>, Error<M::Error>> {
        runtime::block_on(self.get().blocking_its_thread())
    }

    /// Changes the maximum size. A surplus is closed: idle connections now, busy ones on return.
    ///
    /// Fails if `max_size` is 0 or below the minimum.
    ///
    /// ```
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// pool.resize(32)?;
    /// assert!(pool.resize(0).is_err());
    /// assert_eq!(pool.counts().max, Some(32));
    /// # Ok::<(), poolscope::ConfigError>(())
    /// ```
    #[doc(alias = "set_max_size")]
    pub fn resize(&self, max_size: usize) -> Result<(), ConfigError> {
        self.set_sizes(None, Some(max_size))
    }

    /// Changes the size that the pool refills to. Fails if that is above a maximum.
    pub fn set_min_size(&self, min_size: usize) -> Result<(), ConfigError> {
        self.set_sizes(Some(min_size), None)
    }

    fn set_sizes(&self, min: Option<usize>, max: Option<usize>) -> Result<(), ConfigError> {
        let (settings, recorder) = (&self.engine.settings, &self.engine.recorder);
        self.engine.update_now(|state, now, actions| {
            let limits = state.limits();
            let (min, max) = (min.unwrap_or(limits.min), max.unwrap_or(limits.max));
            settings.check_sizes(min, max)?;
            let min = if limits.reuse { min } else { 0 };
            // Under the lock, so that the ledger agrees with whichever resize comes last.
            recorder.set_limits((max != usize::MAX).then_some(max), min, settings.max_idle);
            state.resize(min, max, now, actions);
            Ok(())
        })
    }

    /// Retires every connection, busy ones when they come back, and refills to the minimum.
    pub fn clear(&self) {
        self.engine.update_now(|state, now, actions| state.clear(now, actions));
    }

    /// As [`close_within`](Self::close_within), waiting up to 30 seconds. Cancelling stops only
    /// the waiting.
    pub async fn close(&self) -> Result<(), CloseError> {
        self.close_within(CLOSE_TIMEOUT).await
    }

    /// Closes the pool, and waits up to `timeout` until every connection is back and closed.
    ///
    /// Waiting and later callers get [`Error::Closed`]. Holders that remain are named in the
    /// error and reported as `never-returned`; their connections close when they come back.
    /// Calling it again waits again. Once it has been polled, cancelling stops only the waiting.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// let kept = pool.get().await?;
    /// let error = pool.close_within(Duration::from_millis(10)).await.unwrap_err();
    /// assert_eq!(error.holders()[0].count, 1);
    ///
    /// drop(kept);
    /// pool.close().await?;
    /// assert!(matches!(pool.get().await, Err(poolscope::Error::Closed)));
    /// # Ok(()) }
    /// ```
    pub async fn close_within(&self, timeout: Duration) -> Result<(), CloseError> {
        self.engine.close();
        self.engine.drain(timeout).await
    }

    /// Whether the pool has been closed.
    pub fn is_closed(&self) -> bool {
        self.engine.state.lock().is_closed()
    }

    /// Its slots by phase, and its waiters.
    pub fn counts(&self) -> Counts {
        self.engine.recorder.counts()
    }

    /// Its holders, by the line that checked out; the lines with the most connections first.
    pub fn holders(&self) -> Vec<HolderGroup> {
        self.engine.recorder.holders()
    }

    /// For tests: panics, with the holders' stacks, if any connection is checked out.
    ///
    /// Checkouts that are [long-lived on purpose](Pooled::mark_long_lived) do not count.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = poolscope::Pool::builder(poolscope::sqlite::Sqlite::memory()).build()?;
    /// let listener = pool.get().await?;
    /// listener.mark_long_lived();
    /// pool.assert_no_checkouts();
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn assert_no_checkouts(&self) {
        self.engine.recorder.assert_no_checkouts();
    }

    /// Its name in findings, metrics and the dashboard.
    pub fn name(&self) -> String {
        self.engine.recorder.name()
    }

    /// Renames it. A name that another pool has gets a suffix, such as `#2`.
    pub fn set_name(&self, name: &str) {
        self.engine.recorder.set_name(name);
    }

    /// Its manager.
    pub fn manager(&self) -> &M {
        &self.engine.manager
    }
}

impl<M: Manager> Clone for Pool<M> {
    fn clone(&self) -> Self {
        Self { engine: self.engine.clone() }
    }
}

impl<M: Manager> fmt::Debug for Pool<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("name", &self.name()).field("counts", &self.counts()).finish()
    }
}
