//! Everything that the pool decides, as a state machine with no clock, task or manager.
//!
//! Each `pub(crate)` method is one critical section of the pool's only lock. None runs foreign
//! code: wake-ups, connects and drops are listed in a [`Todo`] and done after the unlock.
//!
//! Between two methods:
//! - `size` counts every slot: idle, held, on an errand or closing;
//! - it grows only while it is below the maximum;
//! - a waiter has an errand running for it, or there is neither an idle connection nor room, or
//!   a wake-up is on its way to a waiter, whose next poll restores this.

mod callers;
mod errands;
#[cfg(test)]
mod models;
mod queue;
mod supply;
mod time;
mod upkeep;

use std::{collections::VecDeque, task::Waker};

use poolscope_instrument::model::CloseReason;
use tokio::runtime;

pub(crate) use self::{
    errands::ErrandId,
    queue::{Deadline, Ticket},
    time::{Span, Time},
};
use self::{errands::Errands, queue::Queue};

/// The settings that the state machine needs.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) max: usize,
    pub(crate) min: usize,
    pub(crate) max_idle: usize,
    /// Whether a connection serves more than one checkout.
    pub(crate) reuse: bool,
    /// How long after its last use a connection needs no validation.
    pub(crate) trust: Span,
    pub(crate) idle_timeout: Span,
    pub(crate) keep_alive: Span,
}

/// A connection with its dates.
pub(crate) struct Member<T> {
    pub(crate) payload: T,
    generation: Generation,
    expires: Time,
    last_used: Time,
    last_checked: Time,
    trusted_until: Time,
}

/// Counts the times that the pool was cleared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Generation(u64);

impl<T> Member<T> {
    pub(crate) fn new(payload: T, generation: Generation, now: Time, lifetime: Span) -> Box<Self> {
        let (last_used, last_checked, trusted_until) = (now, now, now);
        let expires = now + lifetime;
        Box::new(Self { payload, generation, expires, last_used, last_checked, trusted_until })
    }
}

/// How a wait ends.
pub(crate) enum Outcome<T, E> {
    Served(Box<Member<T>>),
    Failed(E),
    TimedOut,
    Closed,
}

/// Something to do once the lock is released.
pub(crate) enum Action<T> {
    Wake(Waker),
    Connect(ErrandId, Generation),
    Validate(ErrandId, Box<Member<T>>),
    /// Close it, then call [`State::closed_one`].
    Close(Box<Member<T>>, CloseReason),
    /// Start the alarm of the caller's runtime.
    StartAlarm,
    StartMaintainer,
    /// The closed pool's last slot is gone.
    Drained,
}

/// The actions of one critical section. A hand-off, which is one wake-up, allocates nothing.
pub(crate) struct Todo<T> {
    pub(crate) wake: Option<Waker>,
    pub(crate) actions: Option<Vec<Action<T>>>,
}

impl<T> Todo<T> {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self { wake: None, actions: None }
    }

    fn push(&mut self, action: Action<T>) {
        self.actions.get_or_insert_default().push(action);
    }

    #[inline]
    fn wake(&mut self, waker: Option<Waker>) {
        match (&self.wake, waker) {
            (Some(_), Some(waker)) => self.push(Action::Wake(waker)),
            (None, waker) => self.wake = waker,
            (Some(_), None) => {}
        }
    }
}

/// A pool of `T`s, whose connects fail with `E`.
pub(crate) struct State<T, E> {
    /// The most recently used is at the back and goes out first, so that a surplus can age out.
    idle: VecDeque<Box<Member<T>>>,
    queue: Queue<Outcome<T, E>>,
    size: usize,
    closing: usize,
    generation: Generation,
    limits: Limits,
    closed: bool,
    /// Whether the maintainer runs. It dies with its runtime, and the next caller restarts it.
    maintained: bool,
    /// Set by a failed connect and lifted by the maintainer, so that refilling cannot spin.
    refill_paused: bool,
    errands: Errands,
    /// The runtimes on which an alarm runs.
    alarms: Vec<runtime::Id>,
}

impl<T, E> State<T, E> {
    pub(crate) fn new(limits: Limits) -> Self {
        Self {
            idle: VecDeque::new(),
            queue: Queue::new(),
            size: 0,
            closing: 0,
            generation: Generation(0),
            limits,
            closed: false,
            maintained: false,
            refill_paused: false,
            errands: Errands::default(),
            alarms: Vec::new(),
        }
    }

    pub(crate) fn limits(&self) -> Limits {
        self.limits
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closed
    }

    pub(crate) fn is_drained(&self) -> bool {
        self.closed && self.size == 0
    }

    /// The slots that are not on their way out.
    #[inline]
    fn staying(&self) -> usize {
        self.size - self.closing
    }
}
