//! The holds that one task, blocking job or thread may have.

use std::{
    cell::{Cell, OnceCell},
    sync::Arc,
    thread,
};

use super::{
    actor::{Actor, Kind, Point},
    trail::Trail,
};
use crate::{
    host::tasks,
    process::{Mutex, MutexGuard},
};

/// Past this many, a holder forgets its oldest.
const MAX_HELD: usize = 32;

pub(super) struct Held {
    pub(super) trail: Arc<Trail>,
    /// Where this holder was first seen with it.
    pub(super) first: Option<Point>,
}

pub(super) struct Holder {
    pub(super) actor: Actor,
    /// The last few that it has started.
    jobs: Cell<[u64; 4]>,
    held: Arc<Mutex<Vec<Held>>>,
    /// What its parent had when it spawned this task, and may have moved into it.
    inherited: Vec<Arc<Trail>>,
}

thread_local!(static OF_THREAD: OnceCell<Holder> = const { OnceCell::new() });

impl Holder {
    fn new(kind: Kind, parent: Option<&Self>) -> Self {
        Self {
            actor: Actor::new(kind, parent.map(|it| &it.actor)),
            jobs: Cell::default(),
            held: parent
                .filter(|_| kind == Kind::Job)
                .map(|it| it.held.clone())
                .unwrap_or_default(),
            inherited: Vec::new(),
        }
    }

    pub(super) fn has_started_job(&self, id: u64) -> bool {
        self.jobs.get().contains(&id)
    }

    /// For the job with this id of Tokio's, which it starts.
    pub(super) fn job(&self, id: u64) -> Self {
        let [newest, second, third, _] = self.jobs.get();
        self.jobs.set([id, newest, second, third]);
        Self::new(Kind::Job, Some(self))
    }

    /// For a task that it spawns. `None` if it has no connection to pass on.
    pub(super) fn heir(&self) -> Option<Self> {
        let passed_on =
            |held: &Held| held.trail.add_heir_of(self.actor.id).then(|| held.trail.clone());
        let inherited: Vec<_> = self.held().iter().filter_map(passed_on).collect();
        if inherited.is_empty() {
            return None;
        }
        let mut heir = Self::new(Kind::Task, Some(self));
        heir.held().extend(inherited.iter().map(|it| Held { trail: it.clone(), first: None }));
        heir.inherited = inherited;
        Some(heir)
    }

    /// Visits the current one, if that has ever held anything.
    #[inline]
    pub(super) fn if_any<T>(visit: impl FnOnce(&Self) -> T) -> Option<T> {
        tasks::with_local(|local| match local {
            Some(local) => local.get()?.downcast_ref().map(visit),
            None => OF_THREAD.try_with(|holder| holder.get().map(visit)).ok()?,
        })
    }

    /// `None` only on a thread that is ending.
    pub(super) fn current<T>(visit: impl FnOnce(&Self) -> T) -> Option<T> {
        let of_thread = || match thread::current().name() {
            Some("main") => Self::new(Kind::MainThread, None),
            _ => Self::new(Kind::Thread, None),
        };
        tasks::with_local(|local| match local {
            Some(local) => local
                .get_or_init(|| Box::new(Self::new(Kind::Task, None)))
                .downcast_ref()
                .map(visit),
            None => OF_THREAD.try_with(|holder| visit(holder.get_or_init(of_thread))).ok(),
        })
    }

    /// Without the holds that have ended.
    pub(super) fn held(&self) -> MutexGuard<'_, Vec<Held>> {
        let mut held = self.held.lock();
        held.retain(|it| !it.trail.is_over());
        held
    }

    /// It has that guard. `here` is called only the first time.
    pub(super) fn has(&self, trail: &Arc<Trail>, here: impl FnOnce() -> Point) {
        let mut held = self.held();
        if let Some(known) = held.iter_mut().find(|it| Arc::ptr_eq(&it.trail, trail)) {
            known.first.get_or_insert_with(here);
        } else {
            if held.len() == MAX_HELD {
                held.remove(0);
            }
            held.push(Held { trail: trail.clone(), first: Some(here()) });
        }
    }
}

impl Drop for Holder {
    fn drop(&mut self) {
        self.held().iter().for_each(|held| held.trail.holder_ended(&self.actor));
        self.inherited.iter().for_each(|trail| trail.remove_heir());
    }
}
