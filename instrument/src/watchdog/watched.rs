//! A pool as the watchdog knows it: its ledger, its name, and what has been concluded of it.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    sync::Arc,
};

use super::diagnoses::Diagnoses;
use crate::{
    clock::Moment,
    follow::FollowedPool,
    host::{self, Log, RuntimeContext},
    ledger::{
        accounts::Ledger,
        caller::Caller,
        shared::SharedLedger,
        statement_times::StatementTimes,
        view::{GaveUp, Identity, PoolView, UpstreamCounts},
    },
    model::{Kind, Sample, ServerView},
    process::{Mutex, sections::Section},
    rules::{AwaitTimes, Diagnosis, Explanation},
    server::Probe,
};

/// The real pool behind a drop-in. It must not keep that pool alive.
pub trait Upstream: Send + Sync + 'static {
    /// `None` once the pool is gone. Never called from an acquire or a return.
    fn counts(&self) -> Option<UpstreamCounts>;

    /// Callers wait although there is room. Finds out why without blocking, and tells the ledger.
    fn probe(&self) {}
}

pub(crate) type Inspector = Arc<dyn Fn(i64) -> Option<ServerView> + Send + Sync>;

/// Lock order: `diagnoses`, then any one of the others.
pub(crate) struct Watched {
    pub(crate) identity: Arc<Identity>,
    /// The log that was current when the pool was built.
    pub(crate) log: Option<Log>,
    /// The runtime that last used the pool, or that built it. Its findings are logged there.
    pub(crate) runtime: Mutex<Option<RuntimeContext>>,
    pub(super) name: Mutex<Arc<str>>,
    pub(crate) ledger: Arc<SharedLedger>,
    pub(crate) followed: Option<Arc<FollowedPool>>,
    pub(crate) hooks: Mutex<Hooks>,
    pub(crate) journal: Mutex<Journal>,
    pub(crate) probe: Arc<Probe>,
    pub(crate) statement_times: Arc<StatementTimes>,
    diagnoses: Mutex<Diagnoses>,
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
    /// The latest, with the time of its round.
    pub(crate) explanation: Option<(Moment, Explanation)>,
    pub(crate) last_gave_up: Option<Moment>,
    pub(crate) awaits: AwaitTimes,
}

impl Watched {
    pub(crate) fn new(
        identity: Identity,
        name: String,
        followed: Option<FollowedPool>,
        ledger: Ledger,
    ) -> Self {
        Self {
            identity: Arc::new(identity),
            log: host::log(),
            runtime: Mutex::new(host::runtime_context()),
            name: Mutex::new(name.into()),
            ledger: Arc::new(SharedLedger::new(ledger)),
            followed: followed.map(Arc::new),
            hooks: Mutex::default(),
            journal: Mutex::default(),
            probe: Arc::default(),
            statement_times: Arc::default(),
            diagnoses: Mutex::default(),
        }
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
            let _stay = Section::Upstream.enter();
            let counts = upstream.counts().unwrap_or_default();
            drop(upstream);
            self.ledger.lock().upstream = Some(counts);
        }
    }

    pub(crate) fn view(&self) -> PoolView {
        self.view_and(|_, _| ()).0
    }

    /// A view, and what `also` takes from the ledger at the same moment.
    pub(crate) fn view_and<T>(&self, also: impl FnOnce(&mut Ledger, Moment) -> T) -> (PoolView, T) {
        let name = self.name();
        let mut ledger = self.ledger.lock();
        let now = Moment::now();
        let view = ledger.view(self.identity.clone(), name, now);
        let more = also(&mut ledger, now);
        drop(ledger);
        (view.sorted(), more)
    }

    /// For a caller that has timed out, and still counts as waiting.
    pub(crate) fn diagnose(&self, caller: &Caller) -> Diagnosis {
        let last = || self.journal.lock().explanation.clone().map(|(_, it)| it);
        self.diagnoses.lock().of(caller, || (self.view(), last()))
    }

    pub(super) fn take_gave_up(&self) -> Vec<GaveUp> {
        let all = self.ledger.lock().take_gave_up();
        let finish =
            |it: GaveUp| GaveUp { pool: PoolView { name: self.name(), ..it.pool }.sorted(), ..it };
        all.into_iter().map(finish).collect()
    }

    /// For a forked child, whose parent reports what happened before.
    pub(crate) fn forget_news(&self) {
        self.probe.reset();
        self.ledger.lock().forget_events();
        self.followed.iter().for_each(|pool| pool.forget_all());
        // Its threads are the parent's, and one may have held a lock of that runtime's.
        mem::forget(self.runtime.lock().take());
    }

    pub(super) fn has_news(&self) -> bool {
        let has_observations = self.followed.as_ref().is_some_and(|pool| pool.has_observations());
        has_observations || self.ledger.lock().has_events()
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        // A forgotten guard keeps the ledger for good, and nobody will read that again.
        if Arc::strong_count(&self.ledger) > 1 {
            self.ledger.shed();
        }
    }
}
