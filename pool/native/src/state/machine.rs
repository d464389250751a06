//! What the state machine knows.

use std::collections::VecDeque;

use super::{Generation, Member, Nanos, RuntimeId, jobs::Jobs, queue::Queue};

/// The settings that the state machine needs.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) max: usize,
    pub(crate) min: usize,
    pub(crate) max_idle: usize,
    /// Whether a connection serves more than one checkout.
    pub(crate) reuse: bool,
    /// How long after its last use a connection needs no validation.
    pub(crate) trust: Nanos,
    pub(crate) idle_timeout: Nanos,
    pub(crate) keep_alive: Nanos,
}

/// How a wait ends.
pub(crate) enum Outcome<T, E> {
    Served(Box<Member<T>>),
    Failed(E),
    TimedOut,
    Closed,
}

/// A pool of `T`s, whose connects fail with `E`.
pub(crate) struct State<T, E> {
    /// The most recently used is at the back and goes out first, so that a surplus can age out.
    pub(super) idle: VecDeque<Box<Member<T>>>,
    pub(super) queue: Queue<Outcome<T, E>>,
    pub(super) size: usize,
    pub(super) closing: usize,
    pub(super) generation: Generation,
    pub(super) limits: Limits,
    pub(super) closed: bool,
    /// Whether the maintainer runs. It dies with its runtime, and the next caller restarts it.
    pub(super) maintained: bool,
    /// Set by a failed connect and lifted by the maintainer, so that refilling cannot spin.
    pub(super) refill_paused: bool,
    pub(super) jobs: Jobs,
    /// The runtimes on which an alarm runs.
    pub(super) alarms: Vec<RuntimeId>,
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
            jobs: Jobs::default(),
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
    pub(super) fn staying(&self) -> usize {
        self.size - self.closing
    }
}
