//! One caller inside sqlx's `acquire`.
//!
//! sqlx's hooks do not say whom they run for, but they run within that caller's poll. So they
//! leave word with the thread.

use std::{
    cell::Cell,
    pin::Pin,
    task::{Context, Poll},
};

use poolscope_instrument::recorder::{AcquireMode, Attempt, Moment};
use upstream::{Database, Error};

use super::{Line, Observer};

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
    pub(super) fn announce(self) {
        LAST_CHECK.set(Some(self));
    }
}

/// Dropping it before its end counts as cancelled.
pub(crate) struct Wait {
    at: Line,
    /// `None` until the first poll, which has the application's stack.
    attempt: Option<Attempt>,
    /// When it was last polled and still had no connection.
    last_woken: Option<Moment>,
}

impl Wait {
    pub(crate) fn new(at: Line) -> Self {
        Self { at, attempt: None, last_woken: None }
    }

    /// Polls `acquire`. A failure is recorded here, and a success by whoever gets the attempt.
    pub(crate) fn poll<T>(
        &mut self,
        observer: &Observer<impl Database>,
        acquire: Pin<&mut impl Future<Output = Result<T, Error>>>,
        context: &mut Context<'_>,
    ) -> Poll<Result<(T, Attempt), Error>> {
        let recorder = observer.recorder();
        let mut attempt = self.attempt.take().unwrap_or_else(|| {
            Attempt::new(recorder.caller(self.at, AcquireMode::Polling(context.waker())))
        });
        // An application's hook may itself acquire, from another pool.
        let outer = LAST_CHECK.replace(None);
        let poll = acquire.poll(context);
        let check = LAST_CHECK.replace(outer);
        match poll {
            Poll::Ready(Ok(value)) => Poll::Ready(Ok((value, attempt))),
            Poll::Ready(Err(error)) => {
                self.record_failure(observer, attempt, &error);
                Poll::Ready(Err(error))
            }
            Poll::Pending => {
                match check {
                    Some(Check::Began) => attempt.validate(recorder),
                    None if attempt.is_validating() => {}
                    None | Some(Check::Failed) => {
                        attempt.wait(recorder);
                        self.last_woken = Some(Moment::now());
                    }
                }
                self.attempt = Some(attempt);
                Poll::Pending
            }
        }
    }

    #[cold]
    fn record_failure(
        &self,
        observer: &Observer<impl Database>,
        mut attempt: Attempt,
        error: &Error,
    ) {
        match error {
            Error::PoolTimedOut => {
                if self.seems_retried(&attempt) {
                    observer.retried_in_vain(attempt.began());
                }
                attempt.timed_out_as_last_seen(observer.recorder());
            }
            Error::PoolClosed => attempt.failed(),
            // An acquire passes on no other error than a connect's.
            _ => {
                observer.probe.gave_error();
                observer.recorder().connect_failed(error);
                attempt.failed();
            }
        }
    }

    /// sqlx pauses for at most a fifth of the timeout between connects that are refused. A caller
    /// that slept through the second half of its wait was queueing, or its connect was slow.
    fn seems_retried(&self, attempt: &Attempt) -> bool {
        let is_late = |woken: Moment| woken.since(attempt.began()) > Moment::now().since(woken);
        !attempt.is_validating() && self.last_woken.is_some_and(is_late)
    }
}
