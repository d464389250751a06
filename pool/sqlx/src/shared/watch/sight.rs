//! The ledger's view of sqlx's pool, which must not keep that pool alive.

use std::{
    mem,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
    },
};

use poolscope_instrument::ledger::{Ledger, Upstream, UpstreamCounts};
use upstream::{Database, Pool};

use super::{ConnectOptionsOf, handles, probe::Probe};

pub(super) struct Sight<DB: Database>(Arc<Shared<DB>>);

struct Shared<DB: Database> {
    /// `None` once the pool is gone, which breaks the cycle through the ledger.
    seen: Mutex<Option<Seen<DB>>>,
    handed_over: AtomicBool,
    /// `None` where sqlx hides no connect error.
    probe: Option<Probe>,
}

struct Seen<DB: Database> {
    ledger: Ledger,
    stage: Stage<DB>,
}

enum Stage<DB: Database> {
    /// sqlx gives no handle until the first connection is open.
    Starting(Arc<ConnectOptionsOf<DB>>),
    Built(Pool<DB>),
    /// Only the crates that it was handed to still have it.
    Left(Pool<DB>),
}

impl<DB: Database> Sight<DB> {
    pub(super) fn new(ledger: Ledger, options: ConnectOptionsOf<DB>, is_server: bool) -> Self {
        Self(Arc::new(Shared {
            seen: Mutex::new(Some(Seen { ledger, stage: Stage::Starting(Arc::new(options)) })),
            handed_over: AtomicBool::new(false),
            probe: is_server.then(Probe::default),
        }))
    }

    fn seen(&self) -> MutexGuard<'_, Option<Seen<DB>>> {
        self.0.seen.lock().unwrap_or_else(|poison| poison.into_inner())
    }

    pub(super) fn built(&self, pool: Pool<DB>) {
        if let Some(seen) = &mut *self.seen() {
            seen.stage = Stage::Built(pool);
        }
    }

    pub(super) fn handed_over(&self) {
        if !self.0.handed_over.load(Ordering::Relaxed) {
            self.0.handed_over.store(true, Ordering::Relaxed);
            let ledger = self.seen().as_ref().map(|seen| seen.ledger.clone());
            ledger.inspect(|ledger| ledger.handed_over());
        }
    }

    /// Lets go of the pool, unless another crate still has it.
    pub(super) fn application_left(&self) {
        let left = self.seen().take();
        if let Some(Seen { ledger, stage: Stage::Built(pool) }) = left
            && self.0.handed_over.load(Ordering::Relaxed)
            && is_shared(&pool)
        {
            *self.seen() = Some(Seen { ledger, stage: Stage::Left(pool) });
        }
    }
}

fn is_shared<DB: Database>(pool: &Pool<DB>) -> bool {
    handles::count(pool).is_some_and(|count| count > 1)
}

impl<DB: Database> Upstream for Sight<DB> {
    fn counts(&self) -> Option<UpstreamCounts> {
        let mut seen = self.seen();
        match &seen.as_ref()?.stage {
            Stage::Starting(_) => Some(UpstreamCounts { total: 1, idle: 0 }),
            Stage::Left(pool) if !is_shared(pool) => {
                // The pool's hooks are the application's code, so they are dropped unlocked.
                let gone = mem::take(&mut *seen);
                drop(seen);
                drop(gone);
                None
            }
            Stage::Built(pool) | Stage::Left(pool) => {
                let total = pool.size() as usize;
                // sqlx's idle count can wrap for a moment, and 0.8's stays up after a close.
                Some(UpstreamCounts { total, idle: pool.num_idle().min(total) })
            }
        }
    }

    fn probe(&self) {
        let Some(probe) = &self.0.probe else { return };
        let Some((ledger, options)) = self.seen().as_ref().map(|seen| {
            let options = match &seen.stage {
                Stage::Starting(options) => options.clone(),
                Stage::Built(pool) | Stage::Left(pool) => pool.connect_options(),
            };
            (seen.ledger.clone(), options)
        }) else {
            return;
        };
        probe.start::<DB>(options, ledger);
    }
}

impl<DB: Database> Clone for Sight<DB> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
