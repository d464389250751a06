//! One caller inside sqlx's `acquire`.
//!
//! sqlx's hooks do not say whom they run for, but they run within that caller's poll. So they
//! leave word with the thread.

use std::{
    cell::Cell,
    pin::Pin,
    task::{Context, Poll},
};

use poolscope_instrument::{
    drop_in::Attempt,
    ledger::{Ledger, Manner},
};
use upstream::Error;

use super::Line;

/// How far the health check of an idle connection has come.
#[derive(Clone, Copy)]
pub(super) enum Check {
    Began,
    Failed,
}

thread_local! {
    static LAST_CHECK: Cell<Option<Check>> = const { Cell::new(None) };
}

impl Check {
    #[inline]
    pub(super) fn announce(self) {
        LAST_CHECK.set(Some(self));
    }
}

/// Dropping it before its end counts as cancelled.
pub(crate) struct Wait {
    at: Line,
    /// `None` until the first poll, which has the application's stack.
    attempt: Option<Attempt>,
}

impl Wait {
    #[inline(always)]
    pub(crate) fn new(at: Line) -> Self {
        Self { at, attempt: None }
    }

    /// Polls `acquire`. A failure is recorded here, and a success by whoever gets the attempt.
    #[inline(always)]
    pub(crate) fn poll<T>(
        &mut self,
        ledger: &Ledger,
        acquire: Pin<&mut impl Future<Output = Result<T, Error>>>,
        context: &mut Context<'_>,
    ) -> Poll<Result<(T, Attempt), Error>> {
        let mut attempt = match self.attempt.take() {
            Some(attempt) => attempt,
            None => Attempt::new(ledger.caller(self.at, Manner::Polling(context.waker()))),
        };
        // An application's hook may itself acquire, from another pool.
        let outer = LAST_CHECK.replace(None);
        let poll = acquire.poll(context);
        let check = LAST_CHECK.replace(outer);
        match poll {
            Poll::Ready(Ok(value)) => Poll::Ready(Ok((value, attempt))),
            Poll::Ready(Err(error)) => {
                record_failure(ledger, attempt, &error);
                Poll::Ready(Err(error))
            }
            Poll::Pending => {
                match check {
                    Some(Check::Began) => attempt.validate(ledger),
                    None if attempt.is_validating() => {}
                    None | Some(Check::Failed) => attempt.wait(ledger),
                }
                self.attempt = Some(attempt);
                Poll::Pending
            }
        }
    }
}

#[cold]
fn record_failure(ledger: &Ledger, attempt: Attempt, error: &Error) {
    match error {
        Error::PoolTimedOut => attempt.timed_out_as_last_seen(ledger),
        Error::PoolClosed => attempt.failed(),
        // An acquire passes on no other error than a connect's.
        _ => {
            ledger.connect_failed(error);
            attempt.failed();
        }
    }
}
