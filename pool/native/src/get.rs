//! The future of a checkout.

use std::{
    fmt, mem,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use poolscope_instrument::{
    recorder::{AcquireMode, Ask, Location},
    sync::Spread,
};

use crate::{
    Error, Manager, Pooled, Timeout,
    engine::{Arrival, Engine, Outcome, Wait, WaitLimit},
    state::Time,
};

/// The future of [`Pool::get`](crate::Pool::get). Dropping it gives up its place in the line.
#[must_use = "futures do nothing unless you `.await` them"]
pub struct Get<'a, M: Manager> {
    engine: &'a Spread<Engine<M>>,
    location: Location,
    wait_limit: WaitLimit,
    blocks_thread: bool,
    has_arrived: bool,
    waiting: Option<(Ask, Wait<'a, M>)>,
}

type Checked<M> = Result<Pooled<M>, Error<<M as Manager>::Error>>;

impl<'a, M: Manager> Get<'a, M> {
    #[inline]
    pub(crate) fn new(
        engine: &'a Spread<Engine<M>>,
        location: Location,
        wait_limit: WaitLimit,
    ) -> Self {
        Self {
            engine,
            location,
            wait_limit,
            blocks_thread: false,
            has_arrived: false,
            waiting: None,
        }
    }

    pub(crate) fn blocking_its_thread(self) -> Self {
        Self { blocks_thread: true, ..self }
    }

    #[inline]
    fn arrive(&mut self, cx: &mut Context<'_>) -> Poll<Checked<M>> {
        let engine = self.engine;
        let mode = if self.blocks_thread {
            AcquireMode::Blocking
        } else {
            AcquireMode::Polling(cx.waker())
        };
        let caller = engine.recorder.caller(self.location, mode);
        let now = engine.clock.at(caller.time());
        loop {
            match engine.enter(self.wait_limit, now, cx) {
                Arrival::Ready(member) => {
                    if let Some(member) = engine.unless_broken(member) {
                        return Poll::Ready(Ok(Pooled::new(engine, member, |it| it.lend(&caller))));
                    }
                }
                Arrival::Waiting(wait) => {
                    let ask = engine.recorder.ask(&caller);
                    if wait.was_refused() {
                        return Poll::Ready(Err(self.timed_out(ask)));
                    }
                    self.waiting = Some((ask, wait));
                    return Poll::Pending;
                }
            }
        }
    }

    #[inline]
    fn go_on(&mut self, cx: &mut Context<'_>) -> Poll<Checked<M>> {
        const FINISHED: &str = "`Get` was polled after it had finished";
        let outcome = ready!(self.waiting.as_mut().expect(FINISHED).1.poll(cx));
        let (ask, _) = self.waiting.take().expect(FINISHED);
        Poll::Ready(match outcome {
            Outcome::<M>::Served(member) => {
                Ok(Pooled::new(self.engine, member, |slot| ask.granted_slot(slot)))
            }
            Outcome::<M>::TimedOut => Err(self.timed_out(ask)),
            Outcome::<M>::Failed(error) => {
                ask.failed();
                Err(*error)
            }
            Outcome::<M>::Closed => {
                ask.failed();
                Err(Error::Closed)
            }
        })
    }

    #[cold]
    fn timed_out(&self, ask: Ask) -> Error<M::Error> {
        let limit = match self.wait_limit {
            WaitLimit::Default => self.engine.settings.acquire_timeout.unwrap_or(Duration::MAX),
            WaitLimit::Own(span) => Time::START.until(Time::START + span),
        };
        Error::Timeout(Timeout::new(
            self.engine.recorder.name(),
            limit,
            self.engine.recorder.timed_out(ask),
        ))
    }
}

impl<M: Manager> Future for Get<'_, M> {
    type Output = Checked<M>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        if mem::replace(&mut this.has_arrived, true) { this.go_on(cx) } else { this.arrive(cx) }
    }
}

impl<M: Manager> fmt::Debug for Get<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Get").field("location", self.location).finish_non_exhaustive()
    }
}
