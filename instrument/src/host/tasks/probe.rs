//! One poll of a task, with a waker that notes the stack of each future that asks to be woken.
#![allow(unsafe_code)]

use std::{
    cell::Cell,
    mem::ManuallyDrop,
    panic::Location,
    ptr::{self, NonNull},
    sync::{Arc, Mutex, PoisonError},
    task::{RawWaker, RawWakerVTable, Waker},
};

use super::watch::{Branch, Watch};
use crate::stack::Origin;

const MAX_BRANCHES: usize = 64;

/// Gives its task's answer when it is dropped.
pub(super) struct Probe(NonNull<Asked>);

struct Asked {
    watch: Arc<Watch>,
    real: Waker,
    /// Points at this very struct. It is only ever lent, and its clones are of `real`.
    noting: Waker,
    branches: Mutex<Vec<Branch>>,
    outer: *const Asked,
}

thread_local! {
    static ASKED: Cell<*const Asked> = const { Cell::new(ptr::null()) };
    static AWAITED: Cell<Option<u64>> = const { Cell::new(None) };
}

static NOTING: RawWakerVTable = RawWakerVTable::new(clone, wake, wake, |_| ());

unsafe fn clone(asked: *const ()) -> RawWaker {
    // SAFETY: only `Asked::noting` has this table, and its `Asked` outlives each loan of it.
    let asked = unsafe { &*asked.cast::<Asked>() };
    asked.note();
    let real = ManuallyDrop::new(asked.real.clone());
    RawWaker::new(real.data(), real.vtable())
}

unsafe fn wake(asked: *const ()) {
    // SAFETY: as above.
    let asked = unsafe { &*asked.cast::<Asked>() };
    asked.note();
    asked.real.wake_by_ref();
}

impl Asked {
    #[inline(never)]
    fn note(&self) {
        let branch = Branch { origin: Origin::capture(Location::caller()), awaited: AWAITED.get() };
        let mut branches = self.branches.lock().unwrap_or_else(PoisonError::into_inner);
        if branches.len() < MAX_BRANCHES && !branches.contains(&branch) {
            branches.push(branch);
        }
    }
}

impl Probe {
    #[inline]
    pub(super) fn if_asked(watch: &Arc<Watch>, real: &Waker) -> Option<Self> {
        watch.enter().then(|| Self::new(watch, real))
    }

    #[cold]
    fn new(watch: &Arc<Watch>, real: &Waker) -> Self {
        let (noting, branches) = (Waker::noop().clone(), Mutex::default());
        let asked = NonNull::from(Box::leak(Box::new(Asked {
            watch: watch.clone(),
            real: real.clone(),
            noting,
            branches,
            outer: ASKED.get(),
        })));
        ASKED.set(asked.as_ptr());
        // SAFETY: it was just made, and the table's functions keep a waker's contract.
        unsafe { (*asked.as_ptr()).noting = Waker::new(asked.as_ptr().cast(), &NOTING) };
        Self(asked)
    }

    #[inline]
    pub(super) fn waker(&self) -> &Waker {
        // SAFETY: it is freed only by `drop`.
        unsafe { &self.0.as_ref().noting }
    }
}

impl Drop for Probe {
    #[cold]
    fn drop(&mut self) {
        // SAFETY: `new` made it from a box, and the poll that borrowed its waker is over.
        let asked = unsafe { Box::from_raw(self.0.as_ptr()) };
        ASKED.set(asked.outer);
        asked.watch.answer(&asked.branches.lock().unwrap_or_else(PoisonError::into_inner));
    }
}

/// The task's own waker, if `waker` stands in for it. Others tell a task's futures apart by that.
#[inline]
pub(crate) fn real(waker: &Waker) -> &Waker {
    if ptr::eq(waker.vtable(), &NOTING) {
        // SAFETY: as in `clone`.
        unsafe { &(*waker.data().cast::<Asked>()).real }
    } else {
        waker
    }
}

/// Notes the current stack as a branch, if the `current` task is being asked.
#[inline]
pub(super) fn note_leaf(current: impl FnOnce() -> Option<u64>) {
    // SAFETY: it is null, or was set by a `Probe` that is further up this thread's stack.
    let asked = unsafe { ASKED.get().as_ref() };
    // A `LocalSet` polls its tasks within the poll of another.
    if let Some(asked) = asked.filter(|asked| current() == Some(asked.watch.task)) {
        asked.note();
    }
}

/// Marks the poll of a `JoinHandle` for as long as the result lives. `task` gives that task's id.
#[inline]
pub fn awaits_task(task: impl FnOnce() -> u64) -> Option<Awaiting> {
    (!ASKED.get().is_null()).then(|| {
        AWAITED.set(Some(task()));
        Awaiting
    })
}

/// See [`awaits_task`].
#[derive(Debug)]
pub struct Awaiting;

impl Drop for Awaiting {
    fn drop(&mut self) {
        AWAITED.set(None);
    }
}
