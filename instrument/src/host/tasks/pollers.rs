//! Which task each thread is polling, so that the watchdog can see one that never yields.

use std::{
    cell::Cell,
    panic, ptr,
    sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use super::birth::Birth;
use crate::{
    process::{Mutex, PerProcess},
    stack::Location,
};

/// Written by its thread alone. It passes to another when that thread ends.
#[derive(Default)]
#[repr(align(64))]
struct Poller {
    /// Zero between polls.
    task: AtomicU64,
    spawned: AtomicPtr<panic::Location<'static>>,
    polls: AtomicU64,
    is_free: AtomicBool,
}

/// A poller, with the poll that the watchdog last saw it in, and for how long.
type Seen = (&'static Poller, u64, Duration);

fn pollers() -> &'static Mutex<Vec<Seen>> {
    static POLLERS: PerProcess<Mutex<Vec<Seen>>> = PerProcess::new();
    POLLERS.get_or_init(Mutex::default)
}

struct Release(Cell<Option<&'static Poller>>);

impl Drop for Release {
    fn drop(&mut self) {
        OWN.set(None);
        self.0.get().into_iter().for_each(|poller| poller.is_free.store(true, Relaxed));
    }
}

thread_local! {
    static OWN: Cell<Option<&'static Poller>> = const { Cell::new(None) };
    static RELEASE: Release = const { Release(Cell::new(None)) };
}

#[cold]
fn enlist() -> Option<&'static Poller> {
    let enlist = |release: &Release| {
        let mut pollers = pollers().lock();
        let free =
            pollers.iter().map(|seen| seen.0).find(|poller| poller.is_free.swap(false, Relaxed));
        let poller = free.unwrap_or_else(|| {
            let new = &*Box::leak(Box::default());
            pollers.push((new, 0, Duration::ZERO));
            new
        });
        release.0.set(Some(poller));
        OWN.set(Some(poller));
        poller
    };
    RELEASE.try_with(enlist).ok()
}

/// One poll. It gives the thread back to the poll that it was within, as a `LocalSet`'s is.
pub(super) struct Turn(Option<(&'static Poller, u64, *mut panic::Location<'static>)>);

impl Turn {
    #[inline]
    pub(super) fn begin(birth: &Birth, task: u64) -> Self {
        Self(birth.shares_its_thread().and_then(|spawned| {
            let poller = OWN.get().or_else(enlist)?;
            let outer = (poller, poller.task.load(Relaxed), poller.spawned.load(Relaxed));
            poller.task.store(task, Relaxed);
            poller.spawned.store(spawned.map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
            poller.polls.store(poller.polls.load(Relaxed).wrapping_add(1), Relaxed);
            Some(outer)
        }))
    }
}

impl Drop for Turn {
    #[inline]
    fn drop(&mut self) {
        if let Some((poller, task, spawned)) = self.0 {
            poller.task.store(task, Relaxed);
            poller.spawned.store(spawned, Relaxed);
        }
    }
}

/// A task that has been in one poll since an earlier round.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stuck {
    pub(crate) task: u64,
    /// `None` for the future of a `block_on`.
    pub(crate) spawned: Option<Location>,
    pub(crate) lasted: Duration,
}

/// `elapsed` is the time since the last call.
pub(crate) fn stuck_polls(elapsed: Duration) -> Vec<Stuck> {
    let look = |(poller, poll, lasted): &mut Seen| {
        let (task, now) = (poller.task.load(Relaxed), poller.polls.load(Relaxed));
        *lasted = if task != 0 && *poll == now { *lasted + elapsed } else { Duration::ZERO };
        *poll = now;
        #[allow(unsafe_code)]
        // SAFETY: the pointer is null, or was made from a `&'static Location`.
        let spawned = unsafe { poller.spawned.load(Relaxed).as_ref() };
        (!lasted.is_zero()).then_some(Stuck { task, spawned, lasted: *lasted })
    };
    pollers().lock().iter_mut().filter_map(look).collect()
}
