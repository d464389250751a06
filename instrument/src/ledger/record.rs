//! All that is kept of one pool, shared by its ledger and the watchdog.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;
use tracing::{dispatcher::WeakDispatch, subscriber::NoSubscriber};

use super::{
    Caller, Diagnosis, PoolSpec, Upstream,
    book::{Book, Limits},
    shelf::{self, SharedBook},
    timeouts::Unreported,
    view::{Identity, PoolView, Timeouts},
};
use crate::{
    clock::Moment,
    model::{Kind, Sample, ServerView},
    rules::Problem,
    stack::Origin,
    text,
};

const MAX_NAME_LENGTH: usize = 200;

pub(crate) type Inspector = Arc<dyn Fn(i64) -> Option<ServerView> + Send + Sync>;

/// Lock order: `timeouts`, then any one of the others.
pub(crate) struct Record {
    pub(crate) identity: Arc<Identity>,
    /// The subscriber that was current when the pool was built.
    pub(crate) dispatch: Option<WeakDispatch>,
    pub(super) name: Mutex<Arc<str>>,
    pub(crate) book: SharedBook,
    pub(crate) hooks: Mutex<Hooks>,
    pub(crate) journal: Mutex<Journal>,
    timeouts: Mutex<Unreported>,
}

/// The pool's own code. It is cloned out before a call, and never dropped under the lock.
#[derive(Default)]
pub(crate) struct Hooks {
    pub(crate) upstream: Option<Arc<dyn Upstream>>,
    pub(crate) inspector: Option<Inspector>,
}

/// What the watchdog has written down.
#[derive(Default)]
pub(crate) struct Journal {
    pub(crate) history: VecDeque<Sample>,
    pub(crate) findings: BTreeMap<Kind, u64>,
    /// Causes that take more than this pool's view to see, as of the last tick.
    pub(crate) outside_causes: Vec<Problem>,
}

impl Record {
    pub(super) fn new(spec: PoolSpec, built_at: Origin) -> Arc<Self> {
        static IDS: AtomicU64 = AtomicU64::new(1);
        let PoolSpec { library, max, min, max_idle, runtime_bound, .. } = spec;
        let target = spec.target.map(|target| text::kept(&target, MAX_NAME_LENGTH));
        let name = spec.name.as_deref().and_then(clean_name);
        let name = name.unwrap_or_else(|| default_name(target.as_deref(), built_at, library));
        let built_by = std::thread::current().id();
        let id = IDS.fetch_add(1, Relaxed);
        let book = shelf::take();
        let record = Arc::new(Self {
            identity: Arc::new(Identity { id, library, target, built_at, runtime_bound, built_by }),
            dispatch: tracing::dispatcher::get_default(|dispatch| {
                (!dispatch.is::<NoSubscriber>()).then(|| dispatch.downgrade())
            }),
            name: Mutex::new(name.into()),
            book,
            hooks: Mutex::default(),
            journal: Mutex::default(),
            timeouts: Mutex::default(),
        });
        book.lock().begin(&record, Limits { max, min, max_idle }, spec.hold_threshold);
        record
    }

    pub(crate) fn name(&self) -> Arc<str> {
        self.name.lock().clone()
    }

    pub(crate) fn upstream(&self) -> Option<Arc<dyn Upstream>> {
        self.hooks.lock().upstream.clone()
    }

    /// Refreshes the counts that only the upstream pool knows.
    pub(crate) fn ask_upstream(&self) {
        if let Some(upstream) = self.upstream() {
            let counts = upstream.counts().unwrap_or_default();
            self.book.lock().upstream = Some(counts);
        }
    }

    pub(crate) fn view(&self) -> PoolView {
        self.view_and(|_, _| ()).0
    }

    /// A view, and what `also` takes from the book at the same moment.
    pub(crate) fn view_and<T>(&self, also: impl FnOnce(&mut Book, Moment) -> T) -> (PoolView, T) {
        let name = self.name();
        let mut book = self.book.lock();
        let now = Moment::now();
        let view = book.view(self.identity.clone(), name, now);
        let more = also(&mut book, now);
        drop(book);
        (view.sorted(), more)
    }

    /// Keeps a timeout for the watchdog, and diagnoses it. The caller still counts as waiting.
    pub(super) fn time_out(&self, caller: &Caller, now: Moment) -> Diagnosis {
        let look = || (self.view(), self.journal.lock().outside_causes.clone());
        self.timeouts.lock().add(caller, now, look)
    }

    pub(crate) fn take_timeouts(&self) -> Vec<Timeouts> {
        self.timeouts.lock().take()
    }

    pub(super) fn has_news(&self) -> bool {
        let has_timeouts = !self.timeouts.lock().is_empty();
        has_timeouts || self.book.lock().has_events()
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        shelf::put_back(self.book);
    }
}

pub(super) fn clean_name(name: &str) -> Option<String> {
    (!name.trim().is_empty()).then(|| text::kept(name, MAX_NAME_LENGTH))
}

/// The database's name, else the whole target, else the module that builds the pool.
fn default_name(target: Option<&str>, built_at: Origin, library: &str) -> String {
    let database = target.and_then(|target| target.rsplit(['/', '\\']).next());
    let database = database.filter(|name| name.contains(|c: char| !c.is_ascii_digit()));
    let module = crate::stack::site_in_application(built_at.location).and_then(|site| {
        let parts = site.file.trim_end_matches(".rs").rsplit('/');
        let mut telling = parts.filter(|part| !["mod", "lib", "main", "src", ""].contains(part));
        telling.next().map(str::to_owned)
    });
    database.or(target).and_then(clean_name).or(module).unwrap_or_else(|| library.to_owned())
}
