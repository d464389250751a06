//! Callers: taking a connection, waiting for one, and giving up.

use std::task::Waker;

use tokio::runtime;

use super::{Action, Deadline, Member, Outcome, State, Ticket, Time, Todo};

impl<T, E> State<T, E> {
    /// The checkout's fast path: an idle connection that needs no check, if nobody is ahead.
    #[inline]
    pub(crate) fn take_ready(&mut self, now: Time) -> Option<Box<Member<T>>> {
        if self.queue.first().is_some() || !self.maintained {
            return None;
        }
        self.idle.pop_back_if(|member| now < member.trusted_until && now < member.expires)
    }

    /// An idle connection, trusted or not. Without one, starts opening one for the next try.
    pub(crate) fn take_any(&mut self, now: Time, todo: &mut Todo<T>) -> Option<Box<Member<T>>> {
        self.ensure_maintainer(todo);
        if self.queue.first().is_some() {
            return None;
        }
        let member = self.pop_unexpired(now, todo);
        if member.is_none() && self.errands.is_empty() && !self.refill_paused {
            self.open_spares(self.staying() + 1, todo);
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
        todo: &mut Todo<T>,
    ) -> Ticket {
        let ticket = self.queue.join(waker, deadline);
        if self.closed {
            self.resolve(ticket, Outcome::Closed, todo);
        } else {
            self.ensure_maintainer(todo);
            self.ensure_alarm(deadline, todo);
            self.plan(now, todo);
        }
        ticket
    }

    /// Whether the caller can only wait for a holder to finish.
    pub(crate) fn is_stranded(&mut self, ticket: Ticket) -> bool {
        let waiter = self.queue.waiter(ticket);
        waiter.outcome.is_none() && waiter.errand.is_none()
    }

    /// The outcome, if there is one. It ends the ticket.
    #[inline]
    pub(crate) fn collect(&mut self, ticket: Ticket) -> Option<Outcome<T, E>> {
        self.queue.waiter(ticket).outcome.as_ref()?;
        self.queue.remove(ticket).outcome
    }

    /// A poll that found no outcome. It restarts whatever died with a runtime, on `runtime`.
    ///
    /// Gives the previous waker, to be dropped outside the lock.
    pub(crate) fn keep_waiting(
        &mut self,
        ticket: Ticket,
        waker: Waker,
        runtime: runtime::Id,
        now: Time,
        todo: &mut Todo<T>,
    ) -> Option<Waker> {
        let waiter = self.queue.waiter(ticket);
        waiter.deadline = waiter.deadline.map(|deadline| Deadline { runtime, ..deadline });
        let (previous, deadline) = (waiter.waker.replace(waker), waiter.deadline);
        if deadline.is_some_and(|deadline| deadline.at <= now) {
            self.resolve(ticket, Outcome::TimedOut, todo);
        } else {
            self.ensure_alarm(deadline, todo);
        }
        self.plan(now, todo);
        previous
    }

    /// Ends the ticket, passing on a connection that it was already given.
    ///
    /// Gives an error that it was already given, to be dropped outside the lock.
    pub(crate) fn withdraw(&mut self, ticket: Ticket, now: Time, todo: &mut Todo<T>) -> Option<E> {
        if self.queue.waiter(ticket).outcome.is_none() {
            // The waker may not be dropped here, and waking is how a `Todo` disposes of one.
            self.resolve(ticket, Outcome::TimedOut, todo);
        }
        let outcome = self.queue.remove(ticket).outcome;
        let mut error = None;
        match outcome {
            Some(Outcome::Served(member)) => self.place(member, now, todo),
            Some(Outcome::Failed(failure)) => error = Some(failure),
            _ => {}
        }
        self.plan(now, todo);
        error
    }

    /// Times out the callers on `runtime` who are due, and says when the next one is.
    /// After `None`, the alarm must end.
    pub(crate) fn ring(
        &mut self,
        runtime: runtime::Id,
        now: Time,
        todo: &mut Todo<T>,
    ) -> Option<Time> {
        let mut next = self.queue.first();
        while let Some(ticket) = next {
            next = self.queue.behind(ticket);
            match self.queue.waiter(ticket).deadline.filter(|it| it.runtime == runtime) {
                // These callers share one timeout, so those behind are due later.
                Some(deadline) if now < deadline.at => {
                    self.plan(now, todo);
                    return Some(deadline.at);
                }
                Some(_) => self.resolve(ticket, Outcome::TimedOut, todo),
                None => {}
            }
        }
        self.alarms.retain(|alarm| *alarm != runtime);
        self.plan(now, todo);
        None
    }

    /// The alarm died with its runtime. Its callers that live on start another when polled.
    pub(crate) fn alarm_lost(&mut self, runtime: runtime::Id, todo: &mut Todo<T>) {
        self.alarms.retain(|alarm| *alarm != runtime);
        let mut next = self.queue.first();
        while let Some(ticket) = next {
            next = self.queue.behind(ticket);
            let waiter = self.queue.waiter(ticket);
            if waiter.deadline.is_some_and(|deadline| deadline.runtime == runtime) {
                todo.wake(waiter.waker.take());
            }
        }
    }

    #[inline]
    fn ensure_alarm(&mut self, deadline: Option<Deadline>, todo: &mut Todo<T>) {
        if let Some(Deadline { runtime, .. }) = deadline
            && !self.alarms.contains(&runtime)
        {
            self.alarms.push(runtime);
            todo.push(Action::StartAlarm);
        }
    }

    /// Ends a caller's wait.
    #[inline]
    pub(super) fn resolve(&mut self, ticket: Ticket, outcome: Outcome<T, E>, todo: &mut Todo<T>) {
        self.queue.unlink(ticket);
        let waiter = self.queue.waiter(ticket);
        if let Some(errand) = waiter.errand.take() {
            self.errands.release(errand, matches!(outcome, Outcome::TimedOut));
        }
        waiter.outcome = Some(outcome);
        todo.wake(waiter.waker.take());
    }
}
