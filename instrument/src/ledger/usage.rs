//! What a holder tells its slot without taking any lock.

use std::{
    panic,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicPtr, AtomicU64, Ordering::Relaxed},
    },
    task::Waker,
};

use spin::mutex::SpinMutex;

use super::{caller::OwnerId, statements::Statements, unanswered::Unanswered, view::Doing};
use crate::{
    clock::Moment,
    host::tasks::{self, Question, Watch},
    stack::Location,
};

/// The fields are independent hints, so a reader may see parts of two uses.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub(super) struct Usage {
    pub(super) slot: u32,
    /// Set by each use, and cleared by the ledger to learn of the next.
    is_fresh: AtomicBool,
    has_branch: AtomicBool,
    /// Null until the first use.
    location: AtomicPtr<panic::Location<'static>>,
    time: AtomicU64,
    /// Zero until the first use.
    user: AtomicU64,
    /// Since when its connection has been under a health check, or zero.
    checked_since: AtomicU64,
    /// The id of the task that `ties` has, or zero.
    followed: AtomicU64,
    /// Told as the hold ends, by a pool that knows it.
    database_ns: AtomicU64,
    /// The ledger only tries it.
    ties: SpinMutex<Ties>,
}

#[derive(Debug, Default)]
struct Ties {
    task: Option<Arc<Watch>>,
    /// Wakes the holder's own future, where that is one of a set with a waker each.
    branch: Option<Waker>,
    statements: Statements,
}

impl Usage {
    pub(super) fn of_slot(slot: u32) -> Self {
        Self { slot, ..Self::default() }
    }

    #[inline]
    pub(super) fn reset(&self) {
        self.user.store(0, Relaxed);
    }

    #[inline]
    pub(super) fn set_database_ns(&self, nanos: u64) {
        self.database_ns.store(nanos, Relaxed);
    }

    /// Of the hold that has just ended.
    #[inline]
    pub(super) fn database_ns(&self) -> u64 {
        self.database_ns.load(Relaxed)
    }

    #[inline]
    pub(super) fn set_check(&self, since: Option<Moment>) {
        self.checked_since.store(since.map_or(0, |since| since.0), Relaxed);
    }

    pub(super) fn check(&self) -> Option<Moment> {
        Some(Moment(self.checked_since.load(Relaxed))).filter(|since| since.0 != 0)
    }

    #[inline]
    pub(super) fn touch(&self, location: Location) {
        self.location.store(location as *const _ as *mut _, Relaxed);
        self.time.store(Moment::recent().0, Relaxed);
        let user = OwnerId::current();
        user.note_if_thread();
        self.user.store(user.0, Relaxed);
        self.is_fresh.store(true, Relaxed);
    }

    #[inline]
    pub(super) fn user(&self) -> Option<OwnerId> {
        Some(self.user.load(Relaxed)).filter(|&user| user != 0).map(OwnerId)
    }

    #[allow(unsafe_code)]
    pub(super) fn last(&self) -> Option<(Location, Moment)> {
        self.user()?;
        // SAFETY: the pointer is null, or was made from a `&'static Location`.
        let location = unsafe { self.location.load(Relaxed).as_ref()? };
        Some((location, Moment(self.time.load(Relaxed))))
    }

    /// The current task has the guard now. `waker` is the one that its checkout was polled with.
    #[inline]
    pub(super) fn follow_task(&self, waker: Option<&Waker>) {
        let follow = |watch: &Arc<Watch>, own: &Waker| {
            let branch = waker.map(tasks::real).filter(|waker| waker.data() != own.data());
            let keeps_branch =
                branch.is_none() && (waker.is_none() || !self.has_branch.load(Relaxed));
            if self.followed.load(Relaxed) != watch.task || !keeps_branch {
                self.tie(Some(watch), branch);
            }
        };
        if tasks::with_watch(follow).is_none() && self.followed.load(Relaxed) != 0 {
            self.tie(None, None);
        }
    }

    fn tie(&self, task: Option<&Arc<Watch>>, branch: Option<&Waker>) {
        self.followed.store(task.map_or(0, |watch| watch.task), Relaxed);
        self.has_branch.store(branch.is_some(), Relaxed);
        // Declared first, so that what they are swapped for is dropped after the lock.
        let (mut task, mut branch) = (task.cloned(), branch.cloned());
        let mut ties = self.ties.lock();
        std::mem::swap(&mut ties.task, &mut task);
        std::mem::swap(&mut ties.branch, &mut branch);
    }

    /// Lets go of the holder's task, and gives it.
    pub(super) fn untie(&self) -> impl Sized + use<> {
        self.ties.try_lock().map(|mut ties| std::mem::take(&mut *ties))
    }

    pub(super) fn statements(&self) -> Statements {
        let mut ties = self.ties.lock();
        if !ties.statements.is_on() {
            ties.statements = Statements::kept();
        }
        ties.statements.clone()
    }

    pub(super) fn set_statements(&self, statements: Statements) {
        self.ties.lock().statements = statements;
    }

    pub(super) fn question(&self, now: Moment) -> Option<Question> {
        let ties = self.ties.try_lock()?;
        ties.task.as_ref()?.or_its_heir().question(ties.branch.as_ref(), now)
    }

    pub(super) fn unanswered(&self, now: Moment) -> Option<Unanswered> {
        self.ties.try_lock()?.statements.unanswered(now)
    }

    pub(super) fn keeps_session_lock(&self, since: Moment, now: Moment) -> bool {
        self.ties.try_lock().is_some_and(|ties| ties.statements.keeps_session_lock(since, now))
    }

    /// Of the hold that began at `since`.
    pub(super) fn doing(&self, since: Moment, now: Moment) -> Option<Doing> {
        let ties = self.ties.try_lock()?;
        let statement = ties.statements.last(since, now);
        let watch = ties.task.as_ref().map(Watch::or_its_heir);
        let task = watch.map(|watch| watch.task);
        let state = watch.and_then(|watch| watch.state(since, now));
        let database_ns = if cfg!(poolscope_woven) { ties.statements.busy_ns(|| now) } else { 0 };
        (statement.is_some() || task.is_some()).then_some(Doing {
            statement,
            database_ns,
            task,
            state,
            unawaited_for: None,
        })
    }

    pub(super) fn await_next_use(&self) {
        self.is_fresh.store(false, Relaxed);
    }

    pub(super) fn was_used_again(&self) -> bool {
        self.is_fresh.load(Relaxed)
    }
}
