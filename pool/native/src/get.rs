//! The future of a checkout.

use std::{
    fmt, mem,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use poolscope_instrument::{
    ledger::{Ask, Caller, Location, Manner},
    model::CloseReason,
};

use crate::{
    Error, Manager, Pooled, Timeout,
    engine::{Engine, Entry, Member, Outcome, Patience, Wait},
    state::Time,
};

/// The future of [`Pool::get`](crate::Pool::get). Dropping it gives up its place in the line.
#[must_use = "futures do nothing unless you `.await` them"]
pub struct Get<'a, M: Manager> {
    engine: &'a Arc<Engine<M>>,
    location: Location,
    patience: Patience,
    blocks_thread: bool,
    stage: Stage<'a, M>,
}

enum Stage<'a, M: Manager> {
    New,
    Waiting(Ask, Wait<'a, M>),
    Done,
}

type Checked<M> = Result<Pooled<M>, Error<<M as Manager>::Error>>;

impl<'a, M: Manager> Get<'a, M> {
    #[inline]
    pub(crate) fn new(engine: &'a Arc<Engine<M>>, location: Location, patience: Patience) -> Self {
        Self { engine, location, patience, blocks_thread: false, stage: Stage::New }
    }

    pub(crate) fn blocking_its_thread(self) -> Self {
        Self { blocks_thread: true, ..self }
    }

    #[inline]
    fn arrive(&mut self, caller: Caller, cx: &mut Context<'_>) -> Poll<Checked<M>> {
        let engine = self.engine;
        let now = engine.clock.at(caller.time());
        loop {
            match engine.enter(self.patience, now, cx) {
                Entry::Ready(member) => {
                    if let Some(member) = engine.unless_broken(member) {
                        return Poll::Ready(Ok(Pooled::new(engine, member, |it| it.lend(caller))));
                    }
                }
                Entry::Waiting(wait) => {
                    let ask = engine.ledger.ask(caller);
                    if wait.was_refused() {
                        return Poll::Ready(Err(self.timed_out(ask)));
                    }
                    self.stage = Stage::Waiting(ask, wait);
                    return Poll::Pending;
                }
            }
        }
    }

    #[inline]
    fn conclude(&self, ask: Ask, outcome: Outcome<M>) -> Checked<M> {
        let error = match outcome {
            Outcome::<M>::Served(member) => {
                return Ok(Pooled::new(self.engine, member, |slot| ask.granted_slot(slot)));
            }
            Outcome::<M>::TimedOut => return Err(self.timed_out(ask)),
            Outcome::<M>::Failed(error) => *error,
            Outcome::<M>::Closed => Error::Closed,
        };
        ask.failed();
        Err(error)
    }

    #[cold]
    fn timed_out(&self, ask: Ask) -> Error<M::Error> {
        let limit = match self.patience {
            Patience::Usual => self.engine.settings.acquire_timeout.unwrap_or(Duration::MAX),
            Patience::For(span) => Time::START.until(Time::START + span),
        };
        Error::Timeout(Timeout::new(self.engine.ledger.name(), limit, ask.timed_out()))
    }
}

impl<M: Manager> Engine<M> {
    /// Gives an idle connection back, or closes it if it has died meanwhile.
    #[inline]
    pub(crate) fn unless_broken(self: &Arc<Self>, mut member: Member<M>) -> Option<Member<M>> {
        if !self.is_broken(&mut member.payload.connection) {
            return Some(member);
        }
        self.update(|state, todo| {
            state.distrust_idle();
            state.retire(member, CloseReason::Broken, todo);
        });
        None
    }
}

impl<M: Manager> Future for Get<'_, M> {
    type Output = Checked<M>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        match mem::replace(&mut this.stage, Stage::Done) {
            Stage::New => {
                let manner =
                    if this.blocks_thread { Manner::Blocking } else { Manner::Polling(cx.waker()) };
                this.arrive(this.engine.ledger.caller(this.location, manner), cx)
            }
            Stage::Waiting(ask, mut wait) => match wait.poll(cx) {
                Poll::Ready(outcome) => Poll::Ready(this.conclude(ask, outcome)),
                Poll::Pending => {
                    this.stage = Stage::Waiting(ask, wait);
                    Poll::Pending
                }
            },
            Stage::Done => panic!("`Get` was polled after it had finished"),
        }
    }
}

impl<M: Manager> fmt::Debug for Get<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Get").field("location", self.location).finish_non_exhaustive()
    }
}
