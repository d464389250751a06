//! A library's `close`, which waits for the holders.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use crate::pool::Pool;

impl Pool {
    /// Runs `close`. Cancelling it while it waits reports each holder as `never-returned`.
    pub fn close<F: Future>(&self, close: F) -> Close<'_, F> {
        Close { wait: Wait { pool: self, is_waiting: false }, close: Box::pin(close) }
    }
}

struct Wait<'a> {
    pool: &'a Pool,
    is_waiting: bool,
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        if let Some(recorder) = self.pool.recorder().filter(|_| self.is_waiting) {
            recorder.close_gave_up();
        }
    }
}

#[allow(missing_debug_implementations)]
pub struct Close<'a, F> {
    wait: Wait<'a>,
    /// Boxed for the reason that [`Pool::acquire`] gives.
    close: Pin<Box<F>>,
}

impl<F: Future> Future for Close<'_, F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.get_mut();
        let poll = this.close.as_mut().poll(context);
        if let Some(recorder) =
            this.wait.pool.recorder().filter(|_| poll.is_pending() && !this.wait.is_waiting)
        {
            recorder.close_waits();
        }
        this.wait.is_waiting = poll.is_pending();
        poll
    }
}
