//! Waiters: taking a connection, waiting for one, and giving up.

use std::task::Waker;

use super::{Action, Actions, Deadline, Member, Outcome, RuntimeId, State, Time, WaiterId};

impl<T, E> State<T, E> {
    /// An idle connection that needs no check, if nobody is ahead.
    #[inline]
    pub(super) fn take_ready(&mut self, now: Time) -> Option<Box<Member<T>>> {
        if self.queue.first().is_some() || !self.maintained {
            return None;
        }
        if self.idle.back()?.is_ready(now) { self.idle.pop_back() } else { None }
    }

    /// An idle connection, trusted or not. Without one, starts opening one for the next try.
    pub(crate) fn take_any(
        &mut self,
        now: Time,
        actions: &mut Actions<T>,
    ) -> Option<Box<Member<T>>> {
        self.ensure_maintainer(actions);
        if self.queue.first().is_some() {
            return None;
        }
        let member = self.pop_unexpired(now, actions);
        if member.is_none() && self.jobs.is_empty() && !self.refill_paused {
            self.open_spares(self.staying() + 1, actions);
        }
        member
    }

    /// Joins the back of the line.
    #[inline]
    pub(crate) fn enqueue(
        &mut self,
        waker: Waker,
        deadline: Option<Deadline>,
        now: Time,
        actions: &mut Actions<T>,
    ) -> WaiterId {
        let id = self.queue.join(waker, deadline);
        if self.closed {
            self.resolve(id, Outcome::Closed, actions);
        } else {
            self.ensure_maintainer(actions);
            self.ensure_alarm(deadline, actions);
            self.plan(now, actions);
        }
        id
    }

    /// Whether the caller can only wait for a holder to finish.
    pub(crate) fn waits_for_a_holder(&mut self, id: WaiterId) -> bool {
        let waiter = self.queue.waiter(id);
        waiter.outcome.is_none() && waiter.job.is_none()
    }

    /// The outcome, if there is one. It ends the wait.
    #[inline]
    pub(crate) fn collect(&mut self, id: WaiterId) -> Option<Outcome<T, E>> {
        self.queue.waiter(id).outcome.as_ref()?;
        self.queue.remove(id).outcome
    }

    /// A poll that found no outcome. It restarts whatever died with a runtime, on `runtime`.
    ///
    /// Gives the previous waker, to be dropped outside the lock.
    pub(crate) fn keep_waiting(
        &mut self,
        id: WaiterId,
        waker: Waker,
        runtime: RuntimeId,
        now: Time,
        actions: &mut Actions<T>,
    ) -> Option<Waker> {
        let waiter = self.queue.waiter(id);
        waiter.deadline = waiter.deadline.map(|deadline| Deadline { runtime, ..deadline });
        let (previous, deadline) = (waiter.waker.replace(waker), waiter.deadline);
        if deadline.is_some_and(|deadline| deadline.at <= now) {
            self.resolve(id, Outcome::TimedOut, actions);
        } else {
            self.ensure_alarm(deadline, actions);
        }
        self.plan(now, actions);
        previous
    }

    /// Ends the wait, passing on a connection that it was already given.
    ///
    /// Gives an error that it was already given, to be dropped outside the lock.
    pub(crate) fn withdraw(
        &mut self,
        id: WaiterId,
        now: Time,
        actions: &mut Actions<T>,
    ) -> Option<E> {
        if self.queue.waiter(id).outcome.is_none() {
            // The waker may not be dropped here, and waking is how `Actions` disposes of one.
            self.resolve(id, Outcome::TimedOut, actions);
        }
        let outcome = self.queue.remove(id).outcome;
        let mut error = None;
        match outcome {
            Some(Outcome::Served(member)) => self.place(member, now, actions),
            Some(Outcome::Failed(failure)) => error = Some(failure),
            _ => {}
        }
        self.plan(now, actions);
        error
    }

    /// Times out the callers on `runtime` who are due, and says when the next one is.
    /// After `None`, the alarm must end.
    pub(crate) fn time_out_due(
        &mut self,
        runtime: RuntimeId,
        now: Time,
        actions: &mut Actions<T>,
    ) -> Option<Time> {
        let mut next = self.queue.first();
        while let Some(id) = next {
            next = self.queue.behind(id);
            match self.queue.waiter(id).deadline.filter(|it| it.runtime == runtime) {
                // These callers share one timeout, so those behind are due later.
                Some(deadline) if now < deadline.at => {
                    self.plan(now, actions);
                    return Some(deadline.at);
                }
                Some(_) => self.resolve(id, Outcome::TimedOut, actions),
                None => {}
            }
        }
        self.alarms.retain(|alarm| *alarm != runtime);
        self.plan(now, actions);
        None
    }

    /// The alarm died with its runtime. Its callers that live on start another when polled.
    pub(crate) fn alarm_lost(&mut self, runtime: RuntimeId, actions: &mut Actions<T>) {
        self.alarms.retain(|alarm| *alarm != runtime);
        let mut next = self.queue.first();
        while let Some(id) = next {
            next = self.queue.behind(id);
            let waiter = self.queue.waiter(id);
            if waiter.deadline.is_some_and(|deadline| deadline.runtime == runtime) {
                actions.wake(waiter.waker.take());
            }
        }
    }

    #[inline]
    fn ensure_alarm(&mut self, deadline: Option<Deadline>, actions: &mut Actions<T>) {
        if let Some(Deadline { runtime, .. }) = deadline
            && !self.alarms.contains(&runtime)
        {
            self.alarms.push(runtime);
            actions.push(Action::StartAlarm);
        }
    }

    /// Ends a caller's wait.
    #[inline]
    pub(super) fn resolve(
        &mut self,
        id: WaiterId,
        outcome: Outcome<T, E>,
        actions: &mut Actions<T>,
    ) {
        self.queue.unlink(id);
        let waiter = self.queue.waiter(id);
        if let Some(job) = waiter.job.take() {
            self.jobs.release(job, matches!(outcome, Outcome::TimedOut));
        }
        waiter.outcome = Some(outcome);
        actions.wake(waiter.waker.take());
    }
}
