//! The poll that is under way on this thread.

use std::{
    any::Any,
    cell::{Cell, OnceCell},
    mem::ManuallyDrop,
    ptr,
    sync::Arc,
    task::Waker,
};

use super::{
    birth::{Ancestry, Birth, Kind, Spawn},
    permit::Permit,
    pollers::Turn,
    probe::{self, Probe},
    watch::{Ending, Watch},
};
use crate::stack::{Link, Origin};

/// What is kept of a task between its polls.
pub(super) enum Form {
    /// An ordinary task that has never held a connection.
    Short(Spawn),
    Whole(Box<Whole>),
}

pub(super) struct Whole {
    birth: Birth,
    /// Made with its first checkout.
    watch: Option<Ending>,
    local: Option<Local>,
    /// For a blocking job: the task that started it, and the permit that this had just taken.
    starter: Option<Arc<Watch>>,
    permit: Option<Permit>,
}

/// What a higher layer keeps for a task. It is dropped after that task's future.
pub(crate) type Local = Box<dyn Any + Send>;

impl Form {
    pub(super) fn whole(birth: Birth) -> Self {
        let of_a_task = |watch: &Arc<Watch>, _: &Waker| (!watch.is_job()).then(|| watch.clone());
        let starter =
            birth.is_applications_job().then(|| with_watch(of_a_task)).flatten().flatten();
        let permit = starter.as_ref().and_then(|_| Permit::take_from(current));
        Self::Whole(Box::new(Whole { birth, watch: None, local: None, starter, permit }))
    }

    fn starter(&self) -> Option<Arc<Watch>> {
        match self {
            Self::Short(_) => None,
            Self::Whole(whole) => whole.starter.clone(),
        }
    }

    fn keep(&mut self, watch: Option<Ending>, local: Option<Local>) {
        match self {
            Self::Short(spawn) => {
                *self = Self::Whole(Box::new(Whole {
                    birth: spawn.birth(),
                    watch,
                    local,
                    starter: None,
                    permit: None,
                }));
            }
            Self::Whole(whole) => (whole.watch, whole.local) = (watch, local),
        }
    }

    /// For a task that is yet to be polled.
    pub(super) fn set_local(&mut self, local: Local) {
        self.keep(None, Some(local));
    }

    pub(super) fn birth(&self) -> Birth {
        self.with_birth(|birth| *birth)
    }

    #[inline(always)]
    fn with_birth<T>(&self, visit: impl Fn(&Birth) -> T) -> T {
        match self {
            Self::Short(spawn) => visit(&spawn.birth()),
            Self::Whole(whole) => visit(&whole.birth),
        }
    }
}

/// Dropping it ends the poll, also by a panic.
pub(super) struct Running<'a> {
    id: u64,
    form: &'a mut Form,
    waker: &'a Waker,
    /// Here while the poll lasts, so that one test tells a task that needs no more work.
    watch: ManuallyDrop<OnceCell<Ending>>,
    local: ManuallyDrop<OnceCell<Local>>,
    /// Only with a watch. `end_watched` empties all three.
    probe: ManuallyDrop<Option<Probe>>,
    outer: *const Running<'static>,
    turn: Turn,
}

thread_local!(static RUNNING: Cell<*const Running<'static>> = const { Cell::new(ptr::null()) });

impl<'a> Running<'a> {
    /// Gives `poll` the waker to use. A `block_on` has an id of its own in the place of `id`.
    #[inline(always)]
    pub(super) fn around<T>(
        form: &'a mut Form,
        id: u64,
        waker: &'a Waker,
        poll: impl FnOnce(&Waker) -> T,
    ) -> T {
        let ((watch, local, probe), outer) = (Default::default(), RUNNING.get());
        let mut running = Self { id, form, waker, watch, local, probe, outer, turn: Turn::next() };
        let waker = if let Form::Short(spawn) = running.form {
            running.turn.begin(id, Some(spawn.at));
            waker
        } else {
            running.begin_whole();
            running.probe.as_ref().map_or(waker, Probe::waker)
        };
        RUNNING.set(ptr::from_ref(&running).cast());
        // One call of it, so that a stack is the same whether or not its task was asked.
        poll(waker)
    }

    #[inline(never)]
    fn begin_whole(&mut self) {
        let Form::Whole(whole) = self.form else { return };
        self.id = whole.birth.id_or(self.id);
        if let Some(spawned) = whole.birth.shares_its_thread() {
            self.turn.begin(self.id, spawned);
        }
        if let Some(permit) = whole.permit.take() {
            permit.give_to(self.id);
        }
        if let Some(watch) = whole.watch.take() {
            *self.probe = Probe::if_asked(&watch.0, self.waker);
            *self.watch = watch.into();
        }
        if let Some(local) = whole.local.take() {
            *self.local = local.into();
        }
    }

    #[inline(never)]
    fn end_watched(&mut self) {
        *self.probe = None;
        let watch = self.watch.take().inspect(|Ending(watch)| watch.leave());
        self.form.keep(watch, self.local.take());
    }
}

impl Drop for Running<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        RUNNING.set(self.outer);
        if self.watch.get().is_some() || self.local.get().is_some() {
            self.end_watched();
        }
    }
}

#[inline]
#[allow(unsafe_code)]
fn with_running<T>(visit: impl FnOnce(&Running<'_>) -> T) -> Option<T> {
    // SAFETY: it is null, or was set by a `Running::around` that is further up this thread's stack.
    unsafe { RUNNING.get().as_ref() }.map(visit)
}

/// The current task's id, whichever version of Tokio it is. `Some(None)` in a `block_on`.
#[inline]
#[cfg(poolscope_woven)]
pub(in crate::host) fn current_id() -> Option<Option<std::num::NonZeroU64>> {
    with_running(|task| std::num::NonZeroU64::new(task.id).filter(|id| !Birth::is_block_on(*id)))
}

/// Where the current task stems from.
#[inline]
pub(crate) fn link() -> Option<Link<Origin>> {
    with_running(|task| task.form.with_birth(Birth::link))?
}

#[inline(always)]
pub(crate) fn ancestry() -> Ancestry {
    with_running(|task| task.form.with_birth(|birth| birth.ancestry(task.id))).unwrap_or_default()
}

/// The id of the current task or job, or zero.
#[inline]
pub(crate) fn current() -> u64 {
    ancestry()[0]
}

/// Gives `visit` the means to ask the current task, and that task's own waker.
#[inline]
pub(crate) fn with_watch<T>(visit: impl FnOnce(&Arc<Watch>, &Waker) -> T) -> Option<T> {
    with_running(|task| {
        let new = || {
            Ending(Arc::new(Watch::new(
                task.id,
                task.form.birth().kind(),
                task.waker,
                task.form.starter(),
            )))
        };
        visit(&task.watch.get_or_init(new).0, task.waker)
    })
}

/// Visits what is kept for the current task or job. A `block_on` belongs to the one that it is within.
#[inline]
#[allow(unsafe_code)]
pub(crate) fn with_local<T>(visit: impl FnOnce(Option<&OnceCell<Local>>) -> T) -> T {
    // SAFETY: as in `with_running`; an outer poll lasts longer than those within it.
    let (current, outer) =
        unsafe { (RUNNING.get().as_ref(), |it: &&Running<'_>| it.outer.as_ref()) };
    let mut polls = std::iter::successors(current, outer);
    visit(polls.find(|it| it.form.with_birth(Birth::kind) != Kind::BlockOn).map(|it| &*it.local))
}

/// One of Tokio's own futures is about to be pending. Within a `FuturesUnordered`, it has another waker.
#[inline]
pub fn leaf_is_pending() {
    probe::note_leaf(|| with_running(|task| task.id));
}
