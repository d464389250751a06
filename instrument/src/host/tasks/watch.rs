//! What a task that has held a connection shares with the watchdog.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    task::Waker,
    time::Duration,
};

use spin::mutex::SpinMutex;

use super::birth::Kind;
use crate::{clock::Moment, stack::Origin};

/// A task that has run since its answer has most likely not got far within this.
const STILL_TRUE: Duration = Duration::from_millis(250);
/// A poll that has not ended this long after a question is no ordinary one.
const BUSY_AFTER: Duration = Duration::from_millis(250);

/// One future at which a task is suspended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Branch {
    /// Its stack is the chain of awaits.
    pub(crate) origin: Origin,
    /// The task whose end it waits for.
    pub(crate) awaited: Option<u64>,
}

#[derive(Debug, Clone)]
pub(crate) enum TaskState {
    /// With no branch, nothing can wake it.
    Parked(Arc<[Branch]>),
    /// In code that does not yield.
    Busy,
    Ended,
}

#[derive(Debug)]
pub(crate) struct Watch {
    pub(crate) task: u64,
    kind: Kind,
    /// For a blocking job: the task that started it.
    starter: Option<Arc<Watch>>,
    is_asked: AtomicBool,
    /// Odd during a poll.
    turns: AtomicU64,
    /// Others only try it, so that a forked child cannot hang here.
    shared: SpinMutex<Shared>,
}

/// The task's own reference, which goes with its future.
pub(super) struct Ending(pub(super) Arc<Watch>);

impl Drop for Ending {
    /// The waker would keep the task's memory.
    fn drop(&mut self) {
        let _waker = self.0.shared.lock().waker.take();
    }
}

#[derive(Debug, Default)]
struct Shared {
    /// `None` once the task has ended.
    waker: Option<Waker>,
    /// When, and in which turn.
    asked: Option<(Moment, u64)>,
    answer: Option<Answer>,
}

#[derive(Debug)]
struct Answer {
    branches: Arc<[Branch]>,
    time: Moment,
    /// The turn that follows the poll which gave it.
    turn: u64,
}

/// To be put with no lock held.
pub(crate) struct Question {
    watch: Arc<Watch>,
    wakers: [Option<Waker>; 2],
}

impl Question {
    /// A future must bear being woken for nothing, and only its own runtime polls it.
    pub(crate) fn put(self) -> impl Fn() -> bool {
        let Self { watch, wakers } = self;
        watch.is_asked.store(true, Relaxed);
        wakers.into_iter().flatten().for_each(Waker::wake);
        move || !watch.is_asked.load(Relaxed) && !watch.is_in_a_poll()
    }
}

impl Watch {
    /// Made within a poll.
    pub(super) fn new(task: u64, kind: Kind, waker: &Waker, starter: Option<Arc<Self>>) -> Self {
        let shared = SpinMutex::new(Shared { waker: Some(waker.clone()), ..Shared::default() });
        let (is_asked, turns) = (AtomicBool::new(false), AtomicU64::new(1));
        Self { task, kind, starter, is_asked, turns, shared }
    }

    pub(super) fn is_job(&self) -> bool {
        self.kind == Kind::Job
    }

    /// A guard that outlasts a blocking job has gone to the task that started that job.
    pub(crate) fn or_its_heir(self: &Arc<Self>) -> &Arc<Self> {
        let has_ended =
            |_: &&Arc<Self>| self.shared.try_lock().is_some_and(|it| it.waker.is_none());
        self.starter.as_ref().filter(has_ended).unwrap_or(self)
    }

    fn is_in_a_poll(&self) -> bool {
        self.turns.load(Relaxed) % 2 == 1
    }

    /// A poll begins. Gives whether it is to answer.
    #[inline]
    pub(super) fn enter(&self) -> bool {
        self.turns.store(self.turns.load(Relaxed) | 1, Relaxed);
        self.is_asked.load(Relaxed) && self.is_asked.swap(false, Relaxed)
    }

    #[inline]
    pub(super) fn leave(&self) {
        self.turns.store(self.turns.load(Relaxed) + 1, Relaxed);
    }

    pub(super) fn answer(&self, branches: &[Branch]) {
        let answer = Answer {
            branches: branches.into(),
            time: Moment::now(),
            turn: self.turns.load(Relaxed) + 1,
        };
        let _earlier = self.shared.lock().answer.replace(answer);
    }

    /// `None` if its last answer still holds, or it has yet to give one. `branch` wakes the holder's
    /// own future, where that is one of many in a set.
    pub(crate) fn question(
        self: &Arc<Self>,
        branch: Option<&Waker>,
        now: Moment,
    ) -> Option<Question> {
        let (mut shared, turn) = (self.shared.try_lock()?, self.turns.load(Relaxed));
        let is_known = shared.answer.as_ref().is_some_and(|answer| answer.turn == turn);
        if is_known || self.kind == Kind::Job || self.is_asked.load(Relaxed) {
            return None;
        }
        let wakers = [branch.cloned(), Some(shared.waker.clone()?)];
        shared.asked = Some((now, turn));
        Some(Question { watch: self.clone(), wakers })
    }

    /// As far as that is known for the time after `since`.
    pub(crate) fn state(&self, since: Moment, now: Moment) -> Option<TaskState> {
        let (shared, turn) = (self.shared.try_lock()?, self.turns.load(Relaxed));
        if shared.waker.is_none() {
            // The code around a `block_on` or a blocking job goes on, and may well have the guard.
            return (self.kind == Kind::Task).then_some(TaskState::Ended);
        }
        let is_true =
            |it: &&Answer| it.time >= since && (it.turn == turn || now.since(it.time) < STILL_TRUE);
        if let Some(answer) = shared.answer.as_ref().filter(is_true) {
            return Some(TaskState::Parked(answer.branches.clone()));
        }
        let is_overdue = |(asked, then): (Moment, u64)| {
            now.running_since(asked) >= BUSY_AFTER && turn <= then + 1
        };
        (self.is_in_a_poll() && shared.asked.is_some_and(is_overdue)).then_some(TaskState::Busy)
    }
}
