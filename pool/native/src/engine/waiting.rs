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
use tokio::time::{Sleep, sleep};

use super::{Contents, Engine, Member, Outcome, shared::Failure};
use crate::{
    Manager, runtime,
    state::{Actions, Deadline, Locked, Nanos, RuntimeId, Time, WaiterId},
};

/// How long a caller waits.
#[derive(Debug, Clone, Copy)]
pub(crate) enum WaitLimit {
    /// For the pool's acquire timeout.
    Default,
    /// For a time of its own.
    Own(Nanos),
}

/// What a caller finds on arrival.
pub(crate) enum Arrival<'a, M: Manager> {
    Ready(Member<M>),
    Waiting(Wait<'a, M>),
}

/// A place in the line, given up on drop.
pub(crate) struct Wait<'a, M: Manager> {
    engine: &'a Arc<Engine<M>>,
    id: Option<WaiterId>,
    timer: Option<Pin<Box<Sleep>>>,
}

impl<M: Manager> Engine<M> {
    /// Takes a ready connection or joins the line, in one critical section.
    #[inline]
    pub(crate) fn enter<'a>(
        self: &'a Arc<Self>,
        wait_limit: WaitLimit,
        now: Time,
        cx: &mut Context<'_>,
    ) -> Arrival<'a, M> {
        match self.state.take_ready(now) {
            Ok(member) => Arrival::Ready(member),
            Err(state) => Arrival::Waiting(self.join(state, wait_limit, now, cx)),
        }
    }

    #[inline(never)]
    fn join<'a>(
        self: &'a Arc<Self>,
        mut state: Locked<'_, Contents<M>, Failure<M>>,
        wait_limit: WaitLimit,
        now: Time,
        cx: &mut Context<'_>,
    ) -> Wait<'a, M> {
        let (span, shares_alarm) = match wait_limit {
            WaitLimit::Default => (self.wait_limit, self.wait_limit != Nanos::ZERO),
            WaitLimit::Own(span) => (span, false),
        };
        let deadline = (shares_alarm && span != Nanos::FOREVER)
            .then(|| Deadline { runtime: runtime::current_id(), at: now + span });
        let mut actions = Actions::new();
        let id = state.enqueue(cx.waker().clone(), deadline, now, &mut actions);
        drop(state);
        let mut wait = Wait { engine: self, id: Some(id), timer: None };
        self.carry_out(actions);
        if !shares_alarm && span != Nanos::FOREVER {
            wait.start_timer(id, now.until(now + span), cx);
        }
        wait
    }

    pub(super) fn spawn_alarm(self: &Arc<Self>) {
        let alarm = Alarm { engine: Arc::downgrade(self), runtime: runtime::current_id() };
        runtime::current().spawn(alarm.run(self.until_closed()));
    }
}

impl<M: Manager> Wait<'_, M> {
    #[cold]
    fn start_timer(&mut self, id: WaiterId, mut limit: Duration, cx: &mut Context<'_>) {
        if limit.is_zero() {
            // No waiting for a holder, but a free slot is worth its connect or its check.
            if self.engine.state.lock().waits_for_a_holder(id) {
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
        self.id.is_none()
    }

    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Outcome<M>> {
        let Some(id) = self.id else { return Poll::Ready(Outcome::<M>::TimedOut) };
        let engine = self.engine;
        let mut stale_waker = None;
        let outcome = engine.update(|state, actions| {
            state.collect(id).or_else(|| {
                let (runtime, now) = (runtime::current_id(), engine.clock.now());
                stale_waker = state.keep_waiting(id, cx.waker().clone(), runtime, now, actions);
                None
            })
        });
        if let Some(outcome) = outcome {
            self.id = None;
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
        if let Some(id) = self.id.take() {
            self.engine.update_now(|state, now, actions| state.withdraw(id, now, actions));
        }
    }
}

impl<M: Manager> Drop for Wait<'_, M> {
    #[inline]
    fn drop(&mut self) {
        if self.id.is_some() {
            self.withdraw();
        }
    }
}

struct Alarm<M: Manager> {
    /// Dangling once the state knows that the alarm has ended.
    engine: Weak<Engine<M>>,
    runtime: RuntimeId,
}

impl<M: Manager> Alarm<M> {
    async fn run(mut self, closed: impl Future<Output = ()>) {
        let mut closed = pin!(closed);
        while let Some(pause) = self.time_out_due()
            && let Either::Right(_) = select(closed.as_mut(), pin!(sleep(pause))).await
        {}
    }

    fn time_out_due(&mut self) -> Option<Duration> {
        let engine = self.engine.upgrade()?;
        engine.clock.notice_test_time();
        let pause = engine.update_now(|state, now, actions| {
            state.time_out_due(self.runtime, now, actions).map(|next| now.until(next))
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
            engine.update(|state, actions| state.alarm_lost(self.runtime, actions));
        }
    }
}
