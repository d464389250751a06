//! A caller's wait, and the alarm that ends the waits that run out.
//!
//! Callers with the pool's own timeout share one alarm task per runtime, which costs them no
//! timer. It runs on their own runtime, so it lives and keeps time exactly as they do.

use std::{
    pin::{Pin, pin},
    sync::{Arc, Weak},
    task::{Context, Poll},
    time::Duration,
};

use futures_util::future::{Either, select};
use poolscope_instrument::recorder::LockGuard;
use tokio::{
    runtime::Id,
    time::{Sleep, sleep},
};

use super::{Engine, Member, Outcome, StateOf, runtime};
use crate::{
    Manager,
    state::{Deadline, Span, Ticket, Time, Todo},
};

/// How long a caller waits.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Patience {
    /// For the pool's acquire timeout.
    Usual,
    /// For a time of its own.
    For(Span),
}

/// What a caller finds on arrival.
pub(crate) enum Entry<'a, M: Manager> {
    Ready(Member<M>),
    Waiting(Wait<'a, M>),
}

/// A place in the line, given up on drop.
pub(crate) struct Wait<'a, M: Manager> {
    engine: &'a Arc<Engine<M>>,
    ticket: Option<Ticket>,
    timer: Option<Pin<Box<Sleep>>>,
}

impl<M: Manager> Engine<M> {
    /// Takes a ready connection or joins the line, in one critical section.
    #[inline(always)]
    pub(crate) fn enter<'a>(
        self: &'a Arc<Self>,
        patience: Patience,
        now: Time,
        cx: &mut Context<'_>,
    ) -> Entry<'a, M> {
        let mut state = self.state.lock();
        match state.take_ready(now) {
            Some(member) => Entry::Ready(member),
            None => Entry::Waiting(self.join(state, patience, now, cx)),
        }
    }

    #[inline(never)]
    fn join<'a>(
        self: &'a Arc<Self>,
        mut state: LockGuard<'_, StateOf<M>>,
        patience: Patience,
        now: Time,
        cx: &mut Context<'_>,
    ) -> Wait<'a, M> {
        let (span, shares_alarm) = match patience {
            Patience::Usual => (self.patience, self.patience != Span::ZERO),
            Patience::For(span) => (span, false),
        };
        let deadline = (shares_alarm && span != Span::FOREVER)
            .then(|| Deadline { runtime: runtime::current().id(), at: now + span });
        self.state.expect_queueing();
        let mut todo = Todo::new();
        let ticket = state.enqueue(cx.waker().clone(), deadline, now, &mut todo);
        drop(state);
        let mut wait = Wait { engine: self, ticket: Some(ticket), timer: None };
        self.carry_out(todo);
        if !shares_alarm && span != Span::FOREVER {
            wait.start_timer(ticket, now.until(now + span), cx);
        }
        wait
    }

    pub(super) fn spawn_alarm(self: &Arc<Self>) {
        let runtime = runtime::current();
        let alarm = Alarm { engine: Arc::downgrade(self), runtime: runtime.id() };
        runtime.spawn(alarm.run(self.until_closed()));
    }
}

impl<M: Manager> Wait<'_, M> {
    #[cold]
    fn start_timer(&mut self, ticket: Ticket, mut limit: Duration, cx: &mut Context<'_>) {
        if limit.is_zero() {
            // No waiting for a holder, but a free slot is worth its connect or its check.
            if self.engine.state.lock().is_stranded(ticket) {
                self.withdraw();
                return;
            }
            limit = self.engine.settings.connect_timeout;
        }
        if self.timer.insert(runtime::timer(limit)).as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
    }

    /// Whether it ended on arrival, so that no wake-up will come.
    #[inline]
    pub(crate) fn was_refused(&self) -> bool {
        self.ticket.is_none()
    }

    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Outcome<M>> {
        let Some(ticket) = self.ticket else { return Poll::Ready(Outcome::<M>::TimedOut) };
        let engine = self.engine;
        let mut stale_waker = None;
        let outcome = engine.update(|state, todo| {
            state.collect(ticket).or_else(|| {
                let (runtime, now) = (runtime::current().id(), engine.clock.now());
                stale_waker = state.keep_waiting(ticket, cx.waker().clone(), runtime, now, todo);
                None
            })
        });
        if let Some(outcome) = outcome {
            self.ticket = None;
            return Poll::Ready(outcome);
        }
        if self.timer.as_mut().is_some_and(|timer| timer.as_mut().poll(cx).is_ready()) {
            self.withdraw();
            return Poll::Ready(Outcome::<M>::TimedOut);
        }
        Poll::Pending
    }

    #[cold]
    fn withdraw(&mut self) {
        if let Some(ticket) = self.ticket.take() {
            self.engine.update_now(|state, now, todo| state.withdraw(ticket, now, todo));
        }
    }
}

impl<M: Manager> Drop for Wait<'_, M> {
    #[inline]
    fn drop(&mut self) {
        if self.ticket.is_some() {
            self.withdraw();
        }
    }
}

struct Alarm<M: Manager> {
    /// Dangling once the state knows that the alarm has ended.
    engine: Weak<Engine<M>>,
    runtime: Id,
}

impl<M: Manager> Alarm<M> {
    async fn run(mut self, closed: impl Future<Output = ()>) {
        let mut closed = pin!(closed);
        while let Some(pause) = self.ring()
            && let Either::Right(_) = select(closed.as_mut(), pin!(sleep(pause))).await
        {}
    }

    fn ring(&mut self) -> Option<Duration> {
        let engine = self.engine.upgrade()?;
        engine.clock.notice_test_time();
        let pause = engine.update_now(|state, now, todo| {
            state.ring(self.runtime, now, todo).map(|next| now.until(next))
        });
        if pause.is_none() {
            self.engine = Weak::new();
        }
        pause
    }
}

impl<M: Manager> Drop for Alarm<M> {
    fn drop(&mut self) {
        if let Some(engine) = self.engine.upgrade() {
            engine.update(|state, todo| state.alarm_lost(self.runtime, todo));
        }
    }
}
