//! What ties one of sqlx's pools to its ledger.

mod handed_over;
mod handles;
mod hooks;
mod probe;
mod target;
mod wait;

use std::{
    future::poll_fn,
    panic::Location,
    pin::pin,
    sync::{
        Arc, Mutex, OnceLock, PoisonError, Weak,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use poolscope_instrument::recorder::{
    AcquireMode, Attempt, Checkout, Moment, PoolSpec, Recorder, Upstream, UpstreamCounts,
};
use upstream::{Connection, Database, Error, Pool};

use self::probe::Probe;
pub(crate) use self::{hooks::Hooks, target::Target, wait::Wait};
use crate::pool::PoolOptions;

pub(crate) type Line = &'static Location<'static>;
pub(crate) type ConnectOptionsOf<DB> = <<DB as Database>::Connection as Connection>::Options;

/// Records one pool. The application's handles and guards own it, and so does [`handed_over`]
/// while another crate has the pool. Hooks, ledger and probe refer to it weakly.
pub(crate) struct Observer<DB: Database> {
    /// Empty until the first connection is open, as sqlx gives no handle before that.
    pool: OnceLock<Pool<DB>>,
    /// Stands in for the pool's own until then.
    first_connect_options: Arc<ConnectOptionsOf<DB>>,
    /// As the application set them, for a pool that is converted back.
    options: PoolOptions<DB>,
    target: Target,
    is_handed_over: AtomicBool,
    probe: Arc<Probe>,
    /// Checkouts whose slots were leaked on purpose, and so never come back.
    leaked: Mutex<Vec<Checkout>>,
    recorder: Recorder,
    this: Weak<Self>,
}

impl<DB: Database> Observer<DB> {
    pub(crate) fn new(
        spec: PoolSpec,
        at: Line,
        options: PoolOptions<DB>,
        connect_options: &ConnectOptionsOf<DB>,
    ) -> Arc<Self> {
        let target = Target::of(connect_options);
        let runtime_bound =
            matches!(target, Target::Server(_)) && tokio::runtime::Handle::try_current().is_ok();
        let observer = Arc::new_cyclic(|this| Self {
            this: this.clone(),
            recorder: Recorder::new(PoolSpec { target: target.text(), runtime_bound, ..spec }, at),
            pool: OnceLock::new(),
            first_connect_options: Arc::new(connect_options.clone()),
            options,
            target,
            is_handed_over: AtomicBool::new(false),
            probe: Arc::default(),
            leaked: Mutex::default(),
        });
        observer.recorder.set_upstream(Reader(Arc::downgrade(&observer)));
        observer
    }

    /// The observer of `pool`, if it was ever handed over or taken in.
    pub(crate) fn of(pool: &Pool<DB>) -> Option<Arc<Self>> {
        handed_over::find(pool)
    }

    pub(crate) fn recorder(&self) -> &Recorder {
        &self.recorder
    }

    pub(crate) fn options(&self) -> &PoolOptions<DB> {
        &self.options
    }

    pub(crate) fn target(&self) -> &Target {
        &self.target
    }

    pub(crate) fn built(&self, pool: &Pool<DB>) {
        self.pool.get_or_init(|| pool.clone());
    }

    /// Goes on recording `pool` for as long as anybody has it.
    pub(crate) fn hand_over(self: &Arc<Self>, pool: &Pool<DB>) {
        if !self.is_handed_over.load(Relaxed) {
            self.clone().take_in(pool);
        }
    }

    /// The same, but gives the observer of another thread that took `pool` in first.
    pub(crate) fn take_in(self: Arc<Self>, pool: &Pool<DB>) -> Arc<Self> {
        self.built(pool);
        let first = handed_over::add(pool, &self);
        first.recorder.handed_over();
        first.is_handed_over.store(true, Relaxed);
        first
    }

    /// Lets go of a pool that was handed over, if it has no handles but ours and `leaving` more.
    pub(crate) fn let_go_if_unused(&self, leaving: usize) {
        if let Some(pool) = self.pool.get().filter(|_| self.is_handed_over.load(Relaxed))
            && handles::count(pool).is_none_or(|count| count <= 1 + leaving)
        {
            handed_over::remove(pool);
        }
    }

    pub(crate) fn grant(&self, at: Line) -> Checkout {
        self.recorder.grant(&self.recorder.caller(at, AcquireMode::Trying))
    }

    pub(crate) fn keep(&self, leaked: Checkout) {
        self.leaked.lock().unwrap_or_else(PoisonError::into_inner).push(leaked);
    }

    /// Runs `future`, which waits for a connection, with its caller counted as waiting.
    pub(crate) async fn wait_for<T>(
        &self,
        at: Line,
        future: impl Future<Output = Result<T, Error>>,
    ) -> Result<(T, Attempt), Error> {
        let (mut wait, mut future) = (Wait::new(at), pin!(future));
        poll_fn(|context| wait.poll(self, future.as_mut(), context)).await
    }

    /// Runs `connecting`, which builds the pool: a wrong port shows there first.
    pub(crate) async fn start_up(
        &self,
        at: Line,
        connecting: impl Future<Output = Result<Pool<DB>, Error>>,
    ) -> Result<Pool<DB>, Error> {
        let outcome = self.wait_for(at, connecting).await;
        if let Err(Error::PoolTimedOut) = outcome {
            // The pool is gone before the watchdog looks, but for sqlx's task that fills it.
            let filling = self.options.get_min_connections().min(1);
            let has_room = filling < self.options.get_max_connections();
            self.probe
                .start::<DB>(self.first_connect_options.clone(), &self.recorder, move || has_room);
        }
        let (pool, mut attempt) = outcome?;
        // The wait is over, and no checkout came of it.
        attempt.failed();
        Ok(pool)
    }

    /// sqlx's size includes the connects that are under way.
    fn has_room(&self) -> bool {
        let max = self.options.get_max_connections();
        self.pool.get().is_some_and(|pool| !pool.is_closed() && pool.size() < max)
    }

    fn start_probe(&self) {
        let this = self.this.clone();
        let has_room = move || this.upgrade().is_some_and(|this| this.has_room());
        let first = || self.first_connect_options.clone();
        let options = self.pool.get().map_or_else(first, Pool::connect_options);
        self.probe.start::<DB>(options, &self.recorder, has_room);
    }

    /// Probes at once, as the timeout's report does not wait for the watchdog's next turn to ask.
    fn retried_in_vain(&self, asked: Moment) {
        self.probe.retried_in_vain(asked);
        if self.has_room() {
            self.start_probe();
        }
    }
}

/// The ledger's way to sqlx's pool.
struct Reader<DB: Database>(Weak<Observer<DB>>);

impl<DB: Database> Upstream for Reader<DB> {
    fn counts(&self) -> Option<UpstreamCounts> {
        let observer = self.0.upgrade()?;
        let Some(pool) = observer.pool.get() else {
            return Some(UpstreamCounts { total: 1, idle: 0 });
        };
        observer.let_go_if_unused(0);
        let total = pool.size() as usize;
        // sqlx's idle count can wrap for a moment, and 0.8's stays up after a close.
        Some(UpstreamCounts { total, idle: pool.num_idle().min(total) })
    }

    fn probe(&self) {
        if let Some(observer) = self.0.upgrade() {
            observer.start_probe();
        }
    }
}
