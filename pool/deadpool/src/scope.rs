//! The books of one recorded pool, managed or not.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use deadpool::Status;
use parking_lot::Mutex;
use poolscope_instrument::{
    drop_in::{self, Connecting},
    ledger::{self, Checkout, Ledger, Location, PoolSpec, Upstream, UpstreamCounts},
    model::CloseReason,
};

pub(crate) fn recording() -> bool {
    ledger::recording(cfg!(any(debug_assertions, feature = "always")))
}

/// Aligned, so that its reference count, which every checkout changes, has a cache line to itself.
#[repr(align(64))]
pub(crate) struct Scope {
    pub(crate) ledger: Ledger,
    pub(crate) census: Arc<Census>,
    /// Also held while `census.open` changes, so that no close is booked twice.
    pub(crate) connecting: Mutex<Connecting>,
    /// The pool was made smaller or closed, so it may close what comes back.
    pub(crate) shrunk: AtomicBool,
}

type StatusSource = Box<dyn Fn() -> Option<Status> + Send + Sync>;

/// The pool's counts, kept here since deadpool's `available` takes a connecting caller for a holder.
#[derive(Default)]
pub(crate) struct Census {
    /// The most connections that it may have.
    pub(crate) max: AtomicUsize,
    /// Its connections.
    pub(crate) open: AtomicUsize,
    /// The callers that have no connection.
    pub(crate) queued: AtomicUsize,
    /// Once the pool is handed over, only deadpool sees all of it.
    handed_over: OnceLock<StatusSource>,
}

impl Census {
    pub(crate) fn room(&self) -> usize {
        self.max.load(Relaxed).saturating_sub(self.open.load(Relaxed))
    }
}

impl Scope {
    pub(crate) fn new(spec: PoolSpec, built_at: Location) -> Arc<Self> {
        let max = spec.max.unwrap_or(usize::MAX).into();
        let census = Arc::new(Census { max, ..Census::default() });
        let ledger = Ledger::new(spec, built_at);
        ledger.set_upstream(Counter(census.clone()));
        Arc::new(Self { ledger, census, connecting: Mutex::default(), shrunk: false.into() })
    }

    pub(crate) fn opened(&self, took: Option<Duration>) {
        let mut connecting = self.connecting.lock();
        self.census.open.fetch_add(1, Relaxed);
        self.ledger.connected(took);
        connecting.truncate(self.census.room());
    }

    /// deadpool connects for each caller without a connection, as far as there is room.
    #[cfg(feature = "managed")]
    pub(crate) fn recount_connects(&self) {
        // A full pool has none, and its waiters need not take the lock.
        if self.census.room() > 0 {
            let mut connecting = self.connecting.lock();
            let count = self.census.queued.load(Relaxed).min(self.census.room());
            connecting.resize(&self.ledger, count);
        }
    }

    /// Books the connections that deadpool no longer has, which it tells no hook of.
    pub(crate) fn book_closes(&self, size: impl FnOnce(usize) -> usize, reason: CloseReason) {
        let mut connecting = self.connecting.lock();
        let open = self.census.open.load(Relaxed);
        let size = size(open).min(open);
        self.census.open.store(size, Relaxed);
        connecting.truncate(self.census.room());
        (size..open).for_each(|_| self.ledger.closed(reason));
    }

    pub(crate) fn hand_over(&self, status: impl Fn() -> Option<Status> + Send + Sync + 'static) {
        self.census.handed_over.get_or_init(|| Box::new(status));
        self.ledger.handed_over();
    }
}

#[track_caller]
pub(crate) fn assert_none_out(status: Status) {
    drop_in::assert_none_out(status.size.saturating_sub(status.available));
}

struct Counter(Arc<Census>);

impl Upstream for Counter {
    fn counts(&self) -> Option<UpstreamCounts> {
        let census = &self.0;
        let Some(status) = census.handed_over.get() else {
            let total = census.open.load(Relaxed);
            // The ledger takes off those that it knows to be held or under a check.
            return Some(UpstreamCounts { total, idle: total });
        };
        let Status { size, available, waiting, .. } = status()?;
        let idle = (available + census.queued.load(Relaxed)).saturating_sub(waiting);
        Some(UpstreamCounts { total: size, idle })
    }
}

/// One recorded checkout.
pub(crate) struct Lease {
    pub(crate) checkout: Checkout,
    pub(crate) scope: Arc<Scope>,
}

impl Lease {
    #[inline(always)]
    pub(crate) fn new(checkout: Checkout, scope: &Arc<Scope>) -> Self {
        Self { checkout, scope: scope.clone() }
    }

    /// Ends the hold, ahead of the real return.
    #[inline(always)]
    pub(crate) fn end(self) -> Arc<Scope> {
        drop(self.checkout);
        self.scope
    }
}

/// What both kinds of `Object` have, given a `lease` and an optional `inner`.
macro_rules! guard {
    (impl<$param:ident $(: $bound:path)?> for $target:ty) => {
        impl<$param $(: $bound)?> Object<$param> {
            poolscope_instrument::guard_additions!();

            fn checkout(&self) -> Option<&poolscope_instrument::ledger::Checkout> {
                Some(&self.lease.as_ref()?.checkout)
            }
        }

        impl<$param $(: $bound)?> std::ops::Deref for Object<$param> {
            type Target = $target;

            #[inline(always)]
            #[track_caller]
            fn deref(&self) -> &$target {
                if let Some(lease) = &self.lease {
                    lease.checkout.touch(std::panic::Location::caller());
                }
                let Some(inner) = &self.inner else { unreachable!("{}", $crate::scope::PRESENT) };
                inner
            }
        }

        impl<$param $(: $bound)?> std::ops::DerefMut for Object<$param> {
            #[inline(always)]
            #[track_caller]
            fn deref_mut(&mut self) -> &mut $target {
                if let Some(lease) = &self.lease {
                    lease.checkout.touch(std::panic::Location::caller());
                }
                let Some(inner) = &mut self.inner else { unreachable!("{}", $crate::scope::PRESENT) };
                inner
            }
        }

        impl<$param $(: $bound)?> AsRef<$target> for Object<$param> {
            #[track_caller]
            fn as_ref(&self) -> &$target {
                self
            }
        }

        impl<$param $(: $bound)?> AsMut<$target> for Object<$param> {
            #[track_caller]
            fn as_mut(&mut self) -> &mut $target {
                self
            }
        }
    };
}
pub(crate) use guard;

pub(crate) const PRESENT: &str = "an object has its value until it is taken or dropped";
