//! What a critical section leaves to be done.

use std::task::Waker;

use poolscope_instrument::model::CloseReason;

use super::{Generation, JobId, Member};

/// Something to do once the lock is released.
pub(crate) enum Action<T> {
    Wake(Waker),
    Connect(JobId, Generation),
    Validate(JobId, Box<Member<T>>),
    /// Close it, then call `State::closed_one`.
    Close(Box<Member<T>>, CloseReason),
    /// Start the alarm of the caller's runtime.
    StartAlarm,
    StartMaintainer,
    /// The closed pool's last slot is gone.
    Drained,
}

/// The actions of one critical section. A hand-off, which is one wake-up, allocates nothing.
pub(crate) struct Actions<T> {
    pub(crate) first_wake: Option<Waker>,
    pub(crate) others: Vec<Action<T>>,
}

impl<T> Actions<T> {
    pub(crate) const fn new() -> Self {
        Self { first_wake: None, others: Vec::new() }
    }

    pub(super) fn push(&mut self, action: Action<T>) {
        self.others.push(action);
    }

    #[inline]
    pub(super) fn wake(&mut self, waker: Option<Waker>) {
        if self.first_wake.is_none() {
            self.first_wake = waker;
        } else {
            self.others.extend(waker.map(Action::Wake));
        }
    }
}
