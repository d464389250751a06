//! Which task each thread is polling, so that the watchdog can see one that never yields.

use std::{
    cell::Cell,
    panic, ptr,
    sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, Ordering::Relaxed},
    time::Duration,
};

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

/// For a thread that is ending. Nobody looks at it.
static UNLISTED: Poller = Poller {
    task: AtomicU64::new(0),
    spawned: AtomicPtr::new(ptr::null_mut()),
    polls: AtomicU64::new(0),
    is_free: AtomicBool::new(false),
};

#[cold]
fn enlist() -> &'static Poller {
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
    RELEASE.try_with(enlist).unwrap_or(&UNLISTED)
}

/// One poll. It gives the thread back to the poll that it was within, as a `LocalSet`'s is.
pub(super) struct Turn {
    poller: &'static Poller,
    outer_task: u64,
    outer_spawned: *mut panic::Location<'static>,
}

impl Turn {
    #[inline(always)]
    pub(super) fn next() -> Self {
        let poller = OWN.get().unwrap_or_else(enlist);
        let (outer_task, outer_spawned) = (poller.task.load(Relaxed), poller.spawned.load(Relaxed));
        Self { poller, outer_task, outer_spawned }
    }

    /// Only for a task that keeps others waiting while it is polled.
    #[inline(always)]
    pub(super) fn begin(&self, task: u64, spawned: Option<Location>) {
        let poller = self.poller;
        poller.task.store(task, Relaxed);
        poller.spawned.store(spawned.map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
        poller.polls.store(poller.polls.load(Relaxed).wrapping_add(1), Relaxed);
    }
}

impl Drop for Turn {
    #[inline(always)]
    fn drop(&mut self) {
        self.poller.task.store(self.outer_task, Relaxed);
        self.poller.spawned.store(self.outer_spawned, Relaxed);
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
