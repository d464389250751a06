//! Describing and starting a pool.

use std::{
    fmt, future,
    panic::Location,
    task::{Context, Poll},
    time::Duration,
};

use poolscope_instrument::recorder::AcquireMode;

use crate::{
    ChangedSession, ConfigError, ConnectionString, Error, FromConnectionString, Manager, Pool,
    Settings, Timeout,
    engine::{Arrival, Engine, Member, Outcome, WaitLimit},
    state::Nanos,
};

/// Describes a [`Pool`]. Where a limit takes `None`, that means no limit.
///
/// ```
/// use std::time::Duration;
///
/// use poolscope::{Pool, sqlite::Sqlite};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Pool::builder(Sqlite::memory())
///     .name("orders")
///     .min_size(2)
///     .max_size(16)
///     .acquire_timeout(Duration::from_secs(5))
///     .idle_timeout(None)
///     .connect()
///     .await?;
/// assert_eq!((pool.counts().idle, pool.counts().max), (2, Some(16)));
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use = "a builder does nothing until `build` or `connect`"]
pub struct Builder<M> {
    manager: M,
    settings: Settings,
}

impl<M: FromConnectionString> Builder<M> {
    /// A builder with the manager and the settings that a [`ConnectionString`] gives.
    ///
    /// ```
    /// use poolscope::{Builder, sqlite::Sqlite};
    ///
    /// let pool = Builder::<Sqlite>::parse("sqlite::memory:?max_pool_size=4")?.build()?;
    /// assert_eq!(pool.counts().max, Some(4));
    /// # Ok::<(), poolscope::sqlite::Error>(())
    /// ```
    pub fn parse(connection_string: &str) -> Result<Self, ConfigError> {
        let parsed: ConnectionString = connection_string.parse()?;
        Ok(Self::new(M::from_connection_string(&parsed)?).settings(M::settings_in(&parsed)?))
    }
}

impl<M: Manager> Builder<M> {
    pub(crate) fn new(manager: M) -> Self {
        Self { manager, settings: Settings::default() }
    }

    /// Replaces every setting, such as with those from a file. Later calls change them further.
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Changes the manager and keeps the settings, such as to add TLS after [`parse`](Self::parse).
    pub fn map_manager<N: Manager>(self, change: impl FnOnce(M) -> N) -> Builder<N> {
        Builder { manager: change(self.manager), settings: self.settings }
    }

    /// The name in findings, metrics and the dashboard. By default it comes from the target.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.settings.name = Some(name.into());
        self
    }

    /// The most connections, counting those being opened or closed. Default: 10.
    pub fn max_size(mut self, size: usize) -> Self {
        self.settings.max_size = Some(size);
        self
    }

    /// Lifts the maximum size.
    pub fn unlimited(mut self) -> Self {
        self.settings.max_size = None;
        self
    }

    /// The size that the pool refills to in the background. Default: 0.
    pub fn min_size(mut self, size: usize) -> Self {
        self.settings.min_size = size;
        self
    }

    /// How many connections to open at the start, if more than the minimum. Default: 0.
    pub fn initial_size(mut self, size: usize) -> Self {
        self.settings.initial_size = size;
        self
    }

    /// The most connections to keep idle. Default: no limit.
    pub fn max_idle(mut self, size: impl Into<Option<usize>>) -> Self {
        self.settings.max_idle = size.into();
        self
    }

    /// Keeps exactly one connection, for as long as it works. Callers take turns on it.
    pub fn single_connection(mut self) -> Self {
        self.settings.use_single_connection();
        self
    }

    /// With `false`, every checkout gets a new connection. Limits and recording still apply.
    pub fn pooling(mut self, on: bool) -> Self {
        self.settings.pooling = on;
        self
    }

    /// How long a caller waits for a connection. Default: 30 s.
    ///
    /// With zero it fails at once unless there is an idle connection or room to open one.
    pub fn acquire_timeout(mut self, limit: impl Into<Option<Duration>>) -> Self {
        self.settings.acquire_timeout = limit.into();
        self
    }

    /// The deadline of one attempt to connect; on PostgreSQL, for each host. Default: 10 s.
    pub fn connect_timeout(mut self, limit: Duration) -> Self {
        self.settings.connect_timeout = limit;
        self
    }

    /// The deadline of every other call into the manager. Default: 5 s.
    pub fn check_timeout(mut self, limit: Duration) -> Self {
        self.settings.check_timeout = limit;
        self
    }

    /// How long a statement sent through the pool may take once it has a connection, with its
    /// retries. It then fails with [`Error::NoReply`], and its connection is closed. Default: no
    /// limit, except for 60 s on `BEGIN` and `COMMIT`.
    ///
    /// An [idempotent](Pool::idempotent) one gets the time anew when it has lost its connection.
    /// It does not cover a stream's rows, or what a holder does with its connection.
    pub fn reply_timeout(mut self, limit: impl Into<Option<Duration>>) -> Self {
        self.settings.reply_timeout = limit.into();
        self
    }

    /// How long a connection above the minimum may stay unused. Default: 10 min.
    pub fn idle_timeout(mut self, limit: impl Into<Option<Duration>>) -> Self {
        self.settings.idle_timeout = limit.into();
        self
    }

    /// The age past which a connection is not handed out again. Each loses up to a tenth of it
    /// at random. Default: 30 min.
    pub fn max_lifetime(mut self, limit: impl Into<Option<Duration>>) -> Self {
        self.settings.max_lifetime = limit.into();
        self
    }

    /// How often an idle connection is validated in the background. Default: 2 min.
    pub fn keep_alive(mut self, interval: impl Into<Option<Duration>>) -> Self {
        self.settings.keep_alive = interval.into();
        self
    }

    /// Whether connections are validated before they are handed out. Default: yes.
    pub fn validate(mut self, on: bool) -> Self {
        self.settings.validate = on;
        self
    }

    /// How long after its last use a connection is handed out unvalidated. Default: 500 ms.
    pub fn validate_after(mut self, idle: Duration) -> Self {
        self.settings.validate_after = idle;
        self
    }

    /// How many times to try again when connecting fails, or when a statement sent through the
    /// pool loses its connection. Default: 20.
    pub fn retry_attempts(mut self, attempts: u32) -> Self {
        self.settings.retry_attempts = attempts;
        self
    }

    /// The pause before each retry. Default: 250 ms.
    pub fn retry_delay(mut self, delay: Duration) -> Self {
        self.settings.retry_delay = delay;
        self
    }

    /// What to do with a connection whose session was changed. Default: close it.
    pub fn changed_session(mut self, policy: ChangedSession) -> Self {
        self.settings.changed_session = policy;
        self
    }

    /// The hold time that raises `long-hold`. Default: the process's threshold.
    pub fn hold_threshold(mut self, threshold: Duration) -> Self {
        self.settings.hold_threshold = Some(threshold);
        self
    }

    /// Takes back the slot of a checkout older than `age`, ends its session where the manager
    /// can, and reports it. Checkouts marked long-lived are spared. Default: never.
    pub fn reclaim_after(mut self, age: impl Into<Option<Duration>>) -> Self {
        self.settings.reclaim_after = age.into();
        self
    }

    /// Reclaims only while at least this percentage of the maximum size is held. Default: 0.
    pub fn reclaim_above(mut self, percent: u8) -> Self {
        self.settings.reclaim_above = percent;
        self
    }

    /// Starts the pool. Its first connections open in the background.
    ///
    /// Fails only if a setting is out of range, or contradicts another.
    #[track_caller]
    pub fn build(self) -> Result<Pool<M>, ConfigError> {
        self.build_at(Location::caller())
    }

    fn build_at(self, location: &'static Location<'static>) -> Result<Pool<M>, ConfigError> {
        self.settings.check()?;
        Ok(Pool::new(Engine::start(self.manager, self.settings, location)))
    }

    /// Starts the pool and waits for its first connections, at least one, so that a wrong address
    /// or password shows now. Cancelling drops the pool.
    #[track_caller]
    pub fn connect(self) -> impl Future<Output = Result<Pool<M>, Error<M::Error>>> {
        let location = Location::caller();
        async move {
            let pool = self.build_at(location).map_err(Error::Config)?;
            pool.first_connections(location).await?;
            Ok(pool)
        }
    }
}

impl<M: Manager> Pool<M> {
    /// Starts describing a pool of `manager`'s connections.
    pub fn builder(manager: M) -> Builder<M> {
        Builder::new(manager)
    }

    /// Queues for the first connections as callers would, but leaves no checkout in the ledger.
    async fn first_connections(
        &self,
        location: &'static Location<'static>,
    ) -> Result<(), Error<M::Error>> {
        let engine = &self.engine;
        let limit = engine.settings.acquire_timeout.filter(|limit| !limit.is_zero());
        let caller = engine.recorder.caller(location, AcquireMode::Trying);
        let enter = |cx: &mut Context<'_>| {
            let (wait_limit, now) = (WaitLimit::Own(Nanos::from(limit)), engine.clock.now());
            let wanted = 0..engine.settings.first_connections().max(1);
            Poll::Ready(wanted.map(|_| engine.enter(wait_limit, now, cx)).collect::<Vec<_>>())
        };
        let mut members = PutBack(self, Vec::new());
        for entry in future::poll_fn(enter).await {
            members.1.push(match entry {
                Arrival::Ready(member) => member,
                Arrival::Waiting(mut wait) => match future::poll_fn(|cx| wait.poll(cx)).await {
                    Outcome::<M>::Served(member) => member,
                    Outcome::<M>::Failed(error) => return Err(*error),
                    Outcome::<M>::Closed => return Err(Error::Closed),
                    Outcome::<M>::TimedOut => {
                        let limit = limit.unwrap_or_default();
                        if !engine.recorder.is_connecting_failing() {
                            return Err(Error::ConnectTimeout(limit));
                        }
                        // The diagnosis has the error that was being retried.
                        let why = engine.recorder.timed_out(engine.recorder.ask(&caller));
                        return Err(Error::Timeout(Timeout::new(self.name(), limit, why)));
                    }
                },
            });
        }
        Ok(())
    }
}

struct PutBack<'a, M: Manager>(&'a Pool<M>, Vec<Member<M>>);

impl<M: Manager> Drop for PutBack<'_, M> {
    fn drop(&mut self) {
        for member in self.1.drain(..) {
            self.0.engine.update_now(|state, now, actions| state.put(member, now, actions));
        }
    }
}

impl<M> fmt::Debug for Builder<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("settings", &self.settings).finish_non_exhaustive()
    }
}
