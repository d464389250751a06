//! What records one pool, managed or not.

use std::{
    sync::{
        Arc, OnceLock, Weak,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use deadpool::Status;
use parking_lot::Mutex;
use poolscope_instrument::{
    drop_in::{self, Connecting},
    model::CloseReason,
    recorder::{self, Checkout, Location, PoolSpec, Recorder, Upstream, UpstreamCounts},
};

pub(crate) fn recording() -> bool {
    recorder::recording(cfg!(any(debug_assertions, feature = "always")))
}

pub(crate) struct Observer {
    pub(crate) recorder: Recorder,
    pub(crate) sizes: Arc<Sizes>,
    /// Also held while `sizes.open` changes, so that no close is recorded twice.
    pub(crate) connecting: Mutex<Connecting>,
    home: Arc<Home>,
}

/// What a checkout knows of its pool.
struct Home {
    observer: Weak<Observer>,
    /// The pool was made smaller or closed, so it may close what comes back.
    has_shrunk: AtomicBool,
}

type StatusSource = Box<dyn Fn() -> Option<Status> + Send + Sync>;

/// The pool's counts, kept here since deadpool's `available` takes a connecting caller for a holder.
#[derive(Default)]
pub(crate) struct Sizes {
    /// The most connections that it may have.
    pub(crate) max: AtomicUsize,
    /// Its connections.
    pub(crate) open: AtomicUsize,
    /// The callers that have no connection.
    pub(crate) queued: AtomicUsize,
    /// Once the pool is handed over, only deadpool sees all of it.
    handed_over: OnceLock<StatusSource>,
}

impl Sizes {
    pub(crate) fn room(&self) -> usize {
        self.max.load(Relaxed).saturating_sub(self.open.load(Relaxed))
    }
}

impl Observer {
    pub(crate) fn new(spec: PoolSpec, built_at: Location) -> Arc<Self> {
        let max = spec.max.unwrap_or(usize::MAX).into();
        let sizes = Arc::new(Sizes { max, ..Sizes::default() });
        let recorder = Recorder::new(spec, built_at);
        recorder.set_upstream(Reader(sizes.clone()));
        Arc::new_cyclic(|observer| {
            let home = Arc::new(Home { observer: observer.clone(), has_shrunk: false.into() });
            recorder.attach(home.clone());
            Self { recorder, sizes, connecting: Mutex::default(), home }
        })
    }

    /// Comes before the pool is made smaller or closed.
    pub(crate) fn note_shrinking(&self) {
        self.home.has_shrunk.store(true, Relaxed);
    }

    /// `None` once the pool is gone.
    pub(crate) fn of(checkout: &Checkout) -> Option<Arc<Self>> {
        checkout.attached::<Home>()?.observer.upgrade()
    }

    /// Ends the hold, ahead of the real return. Gives its observer if the pool may not keep the object.
    #[inline]
    pub(crate) fn end(checkout: Checkout) -> Option<Arc<Self>> {
        let home = checkout.attached::<Home>()?;
        home.has_shrunk.load(Relaxed).then(|| home.observer.upgrade())?
    }

    pub(crate) fn opened(&self, took: Option<Duration>) {
        let mut connecting = self.connecting.lock();
        self.sizes.open.fetch_add(1, Relaxed);
        self.recorder.connected(took);
        connecting.truncate(self.sizes.room());
    }

    /// deadpool connects for each caller without a connection, as far as there is room.
    #[cfg(feature = "managed")]
    pub(crate) fn recount_connects(&self) {
        // A full pool has none, and its waiters need not take the lock.
        if self.sizes.room() > 0 {
            let mut connecting = self.connecting.lock();
            let count = self.sizes.queued.load(Relaxed).min(self.sizes.room());
            connecting.resize(&self.recorder, count);
        }
    }

    /// Records the connections that deadpool no longer has, which it tells no hook of.
    pub(crate) fn record_closes(&self, size: impl FnOnce(usize) -> usize, reason: CloseReason) {
        let mut connecting = self.connecting.lock();
        let open = self.sizes.open.load(Relaxed);
        let size = size(open).min(open);
        self.sizes.open.store(size, Relaxed);
        connecting.truncate(self.sizes.room());
        (size..open).for_each(|_| self.recorder.closed(reason));
    }

    pub(crate) fn hand_over(&self, status: impl Fn() -> Option<Status> + Send + Sync + 'static) {
        self.sizes.handed_over.get_or_init(|| Box::new(status));
        self.recorder.handed_over();
    }
}

#[track_caller]
pub(crate) fn assert_none_out(status: Status) {
    drop_in::assert_none_out(status.size.saturating_sub(status.available));
}

struct Reader(Arc<Sizes>);

impl Upstream for Reader {
    fn counts(&self) -> Option<UpstreamCounts> {
        let sizes = &self.0;
        let Some(status) = sizes.handed_over.get() else {
            let total = sizes.open.load(Relaxed);
            // The ledger takes off those that it knows to be held or under a check.
            return Some(UpstreamCounts { total, idle: total });
        };
        let Status { size, available, waiting, .. } = status()?;
        let idle = (available + sizes.queued.load(Relaxed)).saturating_sub(waiting);
        Some(UpstreamCounts { total: size, idle })
    }
}

/// What both kinds of `Object` have, given an optional `checkout` and an optional `inner`.
macro_rules! guard {
    (impl<$param:ident $(: $bound:path)?> for $target:ty) => {
        impl<$param $(: $bound)?> Object<$param> {
            poolscope_instrument::guard_additions!();

            fn checkout(&self) -> Option<&poolscope_instrument::recorder::Checkout> {
                self.checkout.as_ref()
            }
        }

        impl<$param $(: $bound)?> std::ops::Deref for Object<$param> {
            type Target = $target;

            #[track_caller]
            fn deref(&self) -> &$target {
                if let Some(checkout) = &self.checkout {
                    checkout.touch(std::panic::Location::caller());
                }
                self.inner.as_ref().expect($crate::observer::PRESENT)
            }
        }

        impl<$param $(: $bound)?> std::ops::DerefMut for Object<$param> {
            #[track_caller]
            fn deref_mut(&mut self) -> &mut $target {
                if let Some(checkout) = &self.checkout {
                    checkout.touch(std::panic::Location::caller());
                }
                self.inner.as_mut().expect($crate::observer::PRESENT)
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
