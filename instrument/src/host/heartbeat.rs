//! Whether each runtime still exists, and still polls.
//!
//! One parked task on each runtime answers the watchdog's wake-ups, and is dropped with it. It
//! ends once no pool has a use for that runtime.

use std::{
    cell::Cell,
    collections::{BTreeMap, BTreeSet},
    num::NonZeroU64,
    pin::Pin,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    task::{Context, Poll, Waker},
    time::Duration,
};

use super::{
    current::executor,
    interface::RuntimeContext,
    tasks::{self, Stuck},
};
use crate::{
    clock::Moment,
    process::{Mutex, PerProcess, sections::Section},
};

const MAX_ENDED: usize = 256;

/// Never used twice, which the host's own number may be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RuntimeId(pub(crate) NonZeroU64);

/// The runtimes as the rules see them.
#[derive(Debug, Default)]
pub(crate) struct Runtimes {
    /// How long each live one has left a wake-up unanswered.
    pub(crate) silences: BTreeMap<RuntimeId, Duration>,
    /// When the most recent ones shut down.
    pub(crate) ended: BTreeMap<RuntimeId, Moment>,
    /// Known only in a woven program.
    pub(crate) stuck: Vec<Stuck>,
}

struct Pulse {
    id: RuntimeId,
    /// `None` from a wake-up until its answer.
    waker: Option<Waker>,
    silence: Duration,
    /// The epoch in which a pool last asked for it.
    last_used: u64,
    context: Option<RuntimeContext>,
}

#[derive(Default)]
struct Pulses {
    /// By the host's number.
    live: BTreeMap<NonZeroU64, Pulse>,
    ended: BTreeMap<RuntimeId, Moment>,
    /// By the host's number, the heartbeats that are spawned less those that are dropped.
    /// A runtime that is shutting down drops one before its spawn has returned.
    tasks: BTreeMap<NonZeroU64, isize>,
}

/// Nothing is woken or spawned under this lock: either can drop a heartbeat.
fn pulses() -> &'static Mutex<Pulses> {
    static PULSES: PerProcess<Mutex<Pulses>> = PerProcess::new();
    PULSES.get_or_init(Mutex::default)
}

/// Raised to expire every thread's [`recent`] answer.
static EPOCH: AtomicU64 = AtomicU64::new(1);

thread_local! {
    static RECENT: Cell<(u64, usize, Option<RuntimeId>)> = const { Cell::new((0, 0, None)) };
}

/// The current runtime as of this tick. Asking the host each time would contend on a reference count.
///
/// `hint` differs between runtimes that take turns on one thread.
#[inline]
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
    static IDS: AtomicU64 = AtomicU64::new(0);
    let (number, last_used) = ((executor().runtime)()?, EPOCH.load(Relaxed));
    let mut pulses = pulses().lock();
    if let Some(pulse) = pulses.live.get_mut(&number) {
        pulse.last_used = last_used;
        return Some(pulse.id);
    }
    let id = RuntimeId(NonZeroU64::MIN.saturating_add(IDS.fetch_add(1, Relaxed)));
    let (silence, context) = (Duration::ZERO, (executor().context)());
    pulses.live.insert(number, Pulse { id, waker: None, silence, last_used, context });
    drop(pulses);
    (executor().spawn)(Box::pin(Heartbeat { number, id }));
    self::pulses().lock().count_task(number, 1);
    Some(id)
}

/// A runtime's `count` of its tasks, less ours. An application may wait for that to be zero.
pub fn without_heartbeats(runtime: NonZeroU64, count: impl FnOnce() -> usize) -> usize {
    let pulses = pulses().lock();
    let ours = pulses.tasks.get(&runtime).and_then(|&ours| ours.try_into().ok());
    count().saturating_sub(ours.unwrap_or(0))
}

/// Those of the runtimes that are running.
pub(crate) fn contexts() -> BTreeMap<RuntimeId, RuntimeContext> {
    let pulses = pulses().lock();
    pulses.live.values().filter_map(|pulse| Some((pulse.id, pulse.context.clone()?))).collect()
}

pub(crate) fn has_ended(runtime: RuntimeId) -> bool {
    pulses().lock().live.values().all(|pulse| pulse.id != runtime)
}

/// Makes every thread ask for its runtime again.
pub(crate) fn expire_recent() -> u64 {
    EPOCH.fetch_add(1, Relaxed)
}

/// Adds `elapsed` to each unanswered wake-up. Sends new ones if `wake`; else idle runtimes sleep on.
///
/// A runtime that is not `needed`, and was not asked for lately, loses its heartbeat.
pub(crate) fn take_pulse(elapsed: Duration, wake: bool, needed: &BTreeSet<RuntimeId>) -> Runtimes {
    let epoch = expire_recent();
    let (mut wakers, mut silences) = (Vec::new(), BTreeMap::new());
    let mut pulses = pulses().lock();
    pulses.live.retain(|_, pulse| {
        let stays = needed.contains(&pulse.id) || pulse.last_used + 2 > epoch;
        if pulse.waker.is_none() {
            pulse.silence += elapsed;
        }
        wakers.extend(pulse.waker.take_if(|_| wake || !stays));
        silences.insert(pulse.id, pulse.silence);
        stays
    });
    let ended = pulses.ended.clone();
    drop(pulses);
    let _stay = Section::Upstream.enter();
    wakers.into_iter().for_each(Waker::wake);
    Runtimes { silences, ended, stuck: tasks::stuck_polls(elapsed) }
}

/// Forgets every heartbeat. Each ends once it is woken, which the caller does under no lock.
pub(crate) fn dismiss_all() -> Vec<Waker> {
    let live = std::mem::take(&mut pulses().lock().live);
    expire_recent();
    live.into_values().filter_map(|pulse| pulse.waker).collect()
}

struct Heartbeat {
    number: NonZeroU64,
    id: RuntimeId,
}

impl Pulses {
    fn count_task(&mut self, runtime: NonZeroU64, change: isize) {
        let count = self.tasks.remove(&runtime).unwrap_or(0) + change;
        self.tasks.extend((count != 0).then_some((runtime, count)));
    }

    /// `None` once the heartbeat is dismissed.
    fn of(&mut self, heartbeat: &Heartbeat) -> Option<&mut Pulse> {
        self.live.get_mut(&heartbeat.number).filter(|pulse| pulse.id == heartbeat.id)
    }
}

impl Future for Heartbeat {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        // Declared first, so that whichever waker it ends up with is dropped after the lock.
        let mut waker = Some(context.waker().clone());
        let mut pulses = pulses().lock();
        let Some(pulse) = pulses.of(&self) else { return Poll::Ready(()) };
        std::mem::swap(&mut pulse.waker, &mut waker);
        pulse.silence = Duration::ZERO;
        Poll::Pending
    }
}

impl Drop for Heartbeat {
    fn drop(&mut self) {
        let mut pulses = pulses().lock();
        pulses.count_task(self.number, -1);
        if pulses.of(self).is_none() {
            return;
        }
        let _pulse = pulses.live.remove(&self.number);
        if pulses.ended.len() == MAX_ENDED {
            pulses.ended.pop_first();
        }
        pulses.ended.insert(self.id, Moment::now());
        drop(pulses);
        expire_recent();
    }
}
