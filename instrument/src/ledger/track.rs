//! Records an upstream pool's acquire future.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll},
};

use super::{Ask, Ledger, Manner};
use crate::stack::Location;

pin_project_lite::pin_project! {
    /// The future of [`Ledger::track`]. Dropping it while it waits counts as cancelled.
    #[must_use = "futures do nothing unless polled"]
    pub struct Tracked<F> {
        #[pin]
        acquire: F,
        unpolled: Option<(Ledger, Location)>,
        ask: Option<Ask>,
    }
}

impl<F> Tracked<F> {
    #[inline(always)]
    pub(super) fn new(ledger: Ledger, location: Location, acquire: F) -> Self {
        Self { acquire, unpolled: Some((ledger, location)), ask: None }
    }
}

impl<F: Future> Future for Tracked<F> {
    type Output = (F::Output, Ask);

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        if let Some((ledger, location)) = this.unpolled.take() {
            let caller = ledger.caller(location, Manner::Polling(context.waker()));
            *this.ask = Some(Ask::new(ledger, caller));
        }
        match (this.acquire.poll(context), this.ask) {
            (Poll::Ready(output), ask) => {
                Poll::Ready((output, ask.take().expect("polled after completion")))
            }
            (Poll::Pending, ask) => {
                ask.iter_mut().for_each(Ask::wait);
                Poll::Pending
            }
        }
    }
}

impl<F> fmt::Debug for Tracked<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tracked").field("ask", &self.ask).finish_non_exhaustive()
    }
}
