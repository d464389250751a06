//! A library's `get`, with its caller recorded.

use std::{
    fmt,
    pin::Pin,
    sync::Mutex,
    task::{Context, Poll, Waker},
};

use poolscope_instrument::{
    follow::{self, Leaf},
    recorder::{AcquireMode, Location, Recorder},
};

use crate::{Phase, attempt::Attempt, auto_traits::state_auto_traits, pool::Pool, ticket::Ticket};

/// How a call ended, as far as the ledger needs to be told.
#[derive(Debug)]
pub enum Outcome<'a> {
    /// With this connection.
    Got(&'a mut Ticket),
    /// It ran out of time, which is a finding.
    TimedOut,
    /// With another error, or with a connection that [`Pool::lend`] has recorded.
    Other,
}

/// Reads a library's result.
type Judge<T> = fn(&mut T) -> Outcome<'_>;

impl Outcome<'_> {
    #[inline(always)]
    fn record(self, attempt: &Attempt, recorder: &Recorder) {
        match self {
            Self::Got(ticket) => {
                ticket.lend(recorder, attempt.caller(), |slot| attempt.grant(slot))
            }
            Self::TimedOut => attempt.time_out(recorder),
            Self::Other => attempt.end(),
        }
    }
}

impl Pool {
    /// Runs `get`, whose caller counts as waiting whenever it is pending outside a health check.
    ///
    /// Cancelling it while it waits counts as such.
    ///
    /// `get` is a pointer to the library's future. The compiler limits how deeply types may nest, and
    /// an application close to that limit would not build if its future were one level further down.
    #[inline]
    pub fn acquire<T, F>(&self, at: Location, judge: Judge<T>, get: F) -> Acquire<'_, T, F>
    where
        F: Future<Output = T> + Unpin,
    {
        Acquire { pool: self, acquiring: Acquiring::new(at), judge, get }
    }

    /// The same for a `get` that blocks its thread. It calls [`waiting`](Self::waiting) first.
    #[inline]
    pub fn acquire_blocking<T>(&self, at: Location, judge: Judge<T>, get: impl FnOnce() -> T) -> T {
        let Some(recorder) = self.recorder() else { return get() };
        let attempt = Attempt::new(recorder, at, AcquireMode::Blocking);
        let mut result = attempt.around(None, get);
        judge(&mut result).record(&attempt, recorder);
        result
    }

    /// The blocking caller on this thread has found no connection.
    pub fn waiting(&self) {
        self.with_attempt(|recorder, attempt| attempt.into_iter().for_each(|it| it.wait(recorder)));
    }

    /// The blocking caller on this thread checks a connection's health.
    #[inline]
    pub fn validating_blocked(&self, ticket: &mut Ticket) {
        ticket.enter(Phase::Validating);
        self.with_attempt(|_, attempt| attempt.into_iter().for_each(Attempt::mark_late));
    }

    /// The connection goes to the current acquire's caller, or with none, to one who did not wait.
    #[inline(always)]
    #[track_caller]
    pub fn lend(&self, ticket: &mut Ticket) {
        let at = std::panic::Location::caller();
        self.with_attempt(|recorder, attempt| match attempt {
            Some(attempt) => Outcome::Got(ticket).record(attempt, recorder),
            None => {
                let caller = recorder.caller(at, AcquireMode::Trying);
                ticket.lend(recorder, &caller, |slot| {
                    let checkout = slot.lend(&caller);
                    checkout.follow_task(None);
                    checkout
                });
            }
        });
    }

    #[inline]
    fn with_attempt(&self, visit: impl FnOnce(&Recorder, Option<&Attempt>)) {
        if let Some(recorder) = self.recorder() {
            Attempt::with_current(|attempt| {
                visit(recorder, attempt.filter(|it| it.is_of(recorder)))
            });
        }
    }
}

/// What an acquire keeps between its polls. A library's hand-written future has it as a field.
#[derive(Default)]
pub struct Acquiring {
    at: Option<Location>,
    /// Begun at the first poll, which has the application's stack.
    attempt: Option<Attempt>,
}

// A mutex is as safe to share as its value is to send. So is this, as nothing reads it through a shared reference.
state_auto_traits!(Acquiring: Option<Location>, Mutex<Option<Attempt>>);

impl Acquiring {
    /// For a call at `at`.
    #[inline]
    pub fn new(at: Location) -> Self {
        Self { at: Some(at), attempt: None }
    }

    /// Polls the library's future once, through `poll`.
    #[inline(always)]
    pub fn poll<T>(
        &mut self,
        pool: &Pool,
        waker: &Waker,
        judge: Judge<T>,
        poll: impl FnOnce() -> Poll<T>,
    ) -> Poll<T> {
        let (Some(recorder), Some(at)) = (pool.recorder(), self.at) else { return poll() };
        let poll_for = |attempt: &Attempt| {
            attempt.around(Some(waker), || {
                let mut polled = poll();
                match &mut polled {
                    Poll::Ready(result) => judge(result).record(attempt, recorder),
                    Poll::Pending => attempt.pause(recorder),
                }
                polled
            })
        };
        // Most are over in one poll, and are never moved from the stack.
        let polled;
        let has_waited = self.attempt.is_some();
        if let Some(attempt) = &self.attempt {
            polled = poll_for(attempt);
            self.attempt.take_if(|_| polled.is_ready());
        } else {
            let attempt = Attempt::new(recorder, at, AcquireMode::Polling(waker));
            polled = poll_for(&attempt);
            if polled.is_pending() {
                self.attempt = Some(attempt);
            }
        }
        if (has_waited || polled.is_pending()) && follow::is_on() {
            follow::polled(Some(Leaf::Pool), 0, waker, polled.is_pending());
        }
        polled
    }
}

impl fmt::Debug for Acquiring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

#[allow(missing_debug_implementations)]
pub struct Acquire<'a, T, F> {
    pool: &'a Pool,
    acquiring: Acquiring,
    judge: Judge<T>,
    get: F,
}

impl<T, F: Future<Output = T> + Unpin> Future for Acquire<'_, T, F> {
    type Output = T;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        let Self { pool, acquiring, judge, get } = self.get_mut();
        acquiring.poll(pool, context.waker(), *judge, || Pin::new(get).poll(context))
    }
}
