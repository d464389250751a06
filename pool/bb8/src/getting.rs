//! Follows one `get`, which bb8 shows nothing of but whether it is ready.
//!
//! A pending `get` either waits or has a connection under a health check. It has one for certain
//! if bb8 has more connections out than the other callers can account for.

use std::{
    pin::Pin,
    sync::atomic::Ordering::{Acquire, Relaxed},
    task::{Context, Poll},
};

use bb8::{ManageConnection, RunError, State};
use poolscope_instrument::recorder::{AcquireMode, Attempt, Checkout, Location};

use crate::observer::Observer;

pub(crate) struct Getting<'a, M: ManageConnection> {
    pool: &'a bb8::Pool<M>,
    observer: &'a Observer<M>,
    location: Location,
    /// Boxed, to keep small the future of every `get` that is unrecorded or served at once.
    attempt: Option<Box<Attempt>>,
    /// Set on success. Whoever takes it must leave the claim.
    pub(crate) checkout: Option<Checkout>,
    has_claim: bool,
    queued: bool,
    /// While it validates for certain: how many health checks had failed when that was seen.
    certain_at: Option<u64>,
}

impl<'a, M: ManageConnection> Getting<'a, M> {
    pub(crate) fn new(
        pool: &'a bb8::Pool<M>,
        observer: &'a Observer<M>,
        location: Location,
    ) -> Self {
        Self {
            pool,
            observer,
            location,
            attempt: None,
            checkout: None,
            has_claim: false,
            queued: false,
            certain_at: None,
        }
    }

    pub(crate) fn poll<C>(
        &mut self,
        get: Pin<&mut impl Future<Output = Result<C, RunError<M::Error>>>>,
        context: &mut Context<'_>,
    ) -> Poll<Result<C, RunError<M::Error>>> {
        if !self.has_claim {
            self.has_claim = true;
            self.observer.claims.taken.fetch_add(1, Relaxed);
        }
        let recorder = &self.observer.recorder;
        let polled;
        if self.attempt.is_some() {
            polled = get.poll(context);
        } else {
            let caller = recorder.caller(self.location, AcquireMode::Polling(context.waker()));
            polled = get.poll(context);
            if matches!(polled, Poll::Ready(Ok(_))) {
                (self.checkout, self.has_claim) = (Some(recorder.grant(&caller)), false);
                return polled;
            }
            self.attempt = Some(Box::new(Attempt::new(caller)));
        }
        match &polled {
            Poll::Pending => self.place(),
            Poll::Ready(result) => self.finish(result.as_ref().err()),
        }
        polled
    }

    fn finish(&mut self, error: Option<&RunError<M::Error>>) {
        let recorder = &self.observer.recorder;
        let mut attempt = self.attempt.take().expect("set by the first poll");
        match error {
            None => (self.checkout, self.has_claim) = (Some(attempt.granted(recorder)), false),
            Some(RunError::TimedOut) => attempt.timed_out(recorder),
            Some(RunError::User(_)) => attempt.failed(),
        }
    }

    /// Records a pending `get` as validating or as waiting.
    fn place(&mut self) {
        let Observer { claims, recorder, connects, .. } = self.observer;
        let left = claims.left.load(Acquire);
        let state = self.pool.state();
        let claimed = claims.taken.load(Relaxed).wrapping_sub(left);

        let invalid = state.statistics.connections_closed_invalid;
        if self.certain_at == Some(invalid) {
            return;
        }
        let out = (state.connections - state.idle_connections) as usize;
        let certain = out >= claimed && !self.observer.handed_over.load(Relaxed);
        self.certain_at = certain.then_some(invalid);
        // With a connection idle for every waiter, a wrong guess is about to be woken.
        let others_queued = claims.queued.load(Relaxed) - usize::from(self.queued);
        let validating = certain || state.idle_connections as usize > others_queued;

        self.set_queued(!validating);
        let attempt = self.attempt.as_mut().expect("set by the first poll");
        if validating {
            if !attempt.is_validating() {
                attempt.validate(recorder);
            }
        } else {
            attempt.wait(recorder);
            self.has_claim = false;
            claims.leave();
        }
        if connects.any() || self.connecting(&state) > 0 {
            self.recount_connects();
        }
    }

    fn set_queued(&mut self, queued: bool) {
        match (std::mem::replace(&mut self.queued, queued), queued) {
            (false, true) => self.observer.claims.queued.fetch_add(1, Relaxed),
            (true, false) => self.observer.claims.queued.fetch_sub(1, Relaxed),
            _ => return,
        };
    }

    /// bb8 opens a connection for each waiter, as far as there is room.
    fn connecting(&self, state: &State) -> usize {
        let room = self.observer.max_size.saturating_sub(state.connections) as usize;
        let queued = self.observer.claims.queued.load(Relaxed);
        queued.saturating_sub(state.idle_connections as usize).min(room)
    }

    fn recount_connects(&self) {
        self.observer.connects.recount(|| self.connecting(&self.pool.state()));
    }
}

impl<M: ManageConnection> Drop for Getting<'_, M> {
    fn drop(&mut self) {
        if self.has_claim {
            self.observer.claims.leave();
        }
        if self.queued {
            self.set_queued(false);
            if self.observer.connects.any() {
                self.recount_connects();
            }
        }
    }
}
