//! Whether each Tokio runtime still exists, and still polls.
//!
//! One parked task on each runtime answers the watchdog's wake-ups, and is dropped with it.

use std::{
    cell::Cell,
    collections::BTreeMap,
    hash::{Hash, Hasher},
    num::NonZeroU64,
    pin::Pin,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    task::{Context, Poll, Waker},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::runtime::Handle;

use crate::clock::Moment;

const MAX_ENDED: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RuntimeId(pub(crate) NonZeroU64);

/// The runtimes as the rules see them.
#[derive(Debug, Default)]
pub(crate) struct Runtimes {
    /// How long each live one has left a wake-up unanswered.
    pub(crate) silences: BTreeMap<RuntimeId, Duration>,
    /// When the most recent ones shut down.
    pub(crate) ended: BTreeMap<RuntimeId, Moment>,
}

#[derive(Default)]
struct Pulse {
    /// `None` from a wake-up until its answer.
    waker: Option<Waker>,
    silence: Duration,
}

/// Nothing is woken or spawned under this lock: either can drop a sentinel.
static LIVE: Mutex<BTreeMap<RuntimeId, Pulse>> = Mutex::new(BTreeMap::new());
static ENDED: Mutex<BTreeMap<RuntimeId, Moment>> = Mutex::new(BTreeMap::new());
/// Raised to expire every thread's [`recent`] answer.
static EPOCH: AtomicU64 = AtomicU64::new(1);

thread_local! {
    static RECENT: Cell<(u64, usize, Option<RuntimeId>)> = const { Cell::new((0, 0, None)) };
}

/// The current runtime as of this tick. Asking Tokio each time would contend on a reference count.
///
/// `hint` differs between runtimes that take turns on one thread.
#[inline(always)]
pub(crate) fn recent(hint: usize) -> Option<RuntimeId> {
    let epoch = EPOCH.load(Relaxed);
    let (cached_epoch, cached_hint, cached) = RECENT.get();
    if cached_epoch == epoch && cached_hint == hint {
        return cached;
    }
    let runtime = current();
    RECENT.set((epoch, hint, runtime));
    runtime
}

/// The current runtime, which is watched from now on.
#[cold]
pub(crate) fn current() -> Option<RuntimeId> {
    let handle = Handle::try_current().ok()?;
    let id = RuntimeId(NonZeroU64::new(number_in(handle.id()))?);
    let mut is_new = false;
    LIVE.lock().entry(id).or_insert_with(|| {
        is_new = true;
        Pulse::default()
    });
    if is_new {
        handle.spawn(Sentinel(id));
    }
    Some(id)
}

/// Adds `elapsed` to each unanswered wake-up. Sends new ones if `wake`; else idle runtimes sleep on.
pub(crate) fn take_pulse(elapsed: Duration, wake: bool) -> Runtimes {
    EPOCH.fetch_add(1, Relaxed);
    let (mut wakers, mut silences) = (Vec::new(), BTreeMap::new());
    for (&id, pulse) in LIVE.lock().iter_mut() {
        if pulse.waker.is_none() {
            pulse.silence += elapsed;
        }
        wakers.extend(pulse.waker.take_if(|_| wake));
        silences.insert(id, pulse.silence);
    }
    wakers.into_iter().for_each(Waker::wake);
    Runtimes { silences, ended: ENDED.lock().clone() }
}

struct Sentinel(RuntimeId);

impl Future for Sentinel {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let answered = Pulse { waker: Some(context.waker().clone()), silence: Duration::ZERO };
        let _previous = LIVE.lock().insert(self.0, answered);
        Poll::Pending
    }
}

impl Drop for Sentinel {
    fn drop(&mut self) {
        let _pulse = LIVE.lock().remove(&self.0);
        let mut ended = ENDED.lock();
        if ended.len() == MAX_ENDED {
            ended.pop_first();
        }
        ended.insert(self.0, Moment::now());
        EPOCH.fetch_add(1, Relaxed);
    }
}

/// The number inside one of Tokio's opaque ids, which shows it only to a hasher.
#[inline(always)]
pub(crate) fn number_in(id: impl Hash) -> u64 {
    struct Number(u64);

    impl Hasher for Number {
        fn finish(&self) -> u64 {
            self.0
        }

        fn write(&mut self, bytes: &[u8]) {
            self.0 = bytes.iter().fold(self.0, |sum, &byte| sum.rotate_left(8) ^ u64::from(byte));
        }

        #[inline(always)]
        fn write_u64(&mut self, number: u64) {
            self.0 = number;
        }
    }

    let mut number = Number(0);
    id.hash(&mut number);
    number.0
}
