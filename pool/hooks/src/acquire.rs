//! A library's `get`, with its caller recorded.

use std::{
    fmt,
    pin::Pin,
    sync::Mutex,
    task::{Context, Poll, Waker},
};

use poolscope_instrument::{
    follow::{self, Leaf},
    model::Phase,
    recorder::{AcquireMode, Location, Recorder},
};

use crate::{auto_traits::state_auto_traits, call::Call, pool::Pool, ticket::Ticket};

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
    fn record(self, call: &Call, recorder: &Recorder) {
        match self {
            Self::Got(ticket) => {
                ticket.lend(|slot, statements| call.grant(recorder, slot, statements))
            }
            Self::TimedOut => call.time_out(recorder),
            Self::Other => call.end(),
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
        let call = Call::new(recorder, at, AcquireMode::Blocking);
        let mut result = call.around(None, get);
        judge(&mut result).record(&call, recorder);
        result
    }

    /// The blocking caller on this thread has found no connection.
    pub fn waiting(&self) {
        self.with_call(|recorder, call| call.into_iter().for_each(|it| it.wait(recorder)));
    }

    /// The blocking caller on this thread checks a connection's health.
    #[inline]
    pub fn validating_blocked(&self, ticket: &mut Ticket) {
        ticket.enter(Phase::Validating);
        self.with_call(|_, call| call.into_iter().for_each(Call::mark_late));
    }

    /// The connection goes to the current acquire's caller, or with none, to one who did not wait.
    #[inline(always)]
    #[track_caller]
    pub fn lend(&self, ticket: &mut Ticket) {
        let at = std::panic::Location::caller();
        self.with_call(|recorder, call| match call {
            Some(call) => Outcome::Got(ticket).record(call, recorder),
            None => {
                let caller = recorder.caller(at, AcquireMode::Trying);
                ticket.lend(|slot, statements| {
                    let (hold, checkout) =
                        (recorder.follow(&caller, statements), slot.lend(&caller));
                    checkout.follow_task(None);
                    (hold, checkout)
                });
            }
        });
    }

    #[inline]
    fn with_call(&self, visit: impl FnOnce(&Recorder, Option<&Call>)) {
        if let Some(recorder) = self.recorder() {
            Call::with_current(|call| visit(recorder, call.filter(|it| it.is_of(recorder))));
        }
    }
}

/// What an acquire keeps between its polls. A library's hand-written future has it as a field.
#[derive(Default)]
pub struct Acquiring {
    at: Option<Location>,
    /// Begun at the first poll, which has the application's stack.
    call: Option<Call>,
}

// A mutex is as safe to share as its value is to send. So is this, as nothing reads it through a shared reference.
state_auto_traits!(Acquiring: Option<Location>, Mutex<Option<Call>>);

impl Acquiring {
    /// For a call at `at`.
    #[inline]
    pub fn new(at: Location) -> Self {
        Self { at: Some(at), call: None }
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
        let poll_for = |call: &Call| {
            call.around(Some(waker), || {
                let mut polled = poll();
                match &mut polled {
                    Poll::Ready(result) => judge(result).record(call, recorder),
                    Poll::Pending => call.pause(recorder),
                }
                polled
            })
        };
        // Most are over in one poll, and are never moved from the stack.
        let polled;
        let has_waited = self.call.is_some();
        if let Some(call) = &self.call {
            polled = poll_for(call);
            self.call.take_if(|_| polled.is_ready());
        } else {
            let call = Call::new(recorder, at, AcquireMode::Polling(waker));
            polled = poll_for(&call);
            if polled.is_pending() {
                self.call = Some(call);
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
