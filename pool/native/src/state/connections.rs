//! Connections: taking them back, and finding one for each caller.

use poolscope_instrument::model::CloseReason;

use super::{Action, Actions, JobId, Limits, Member, Nanos, Outcome, State, Terms, Time, WaiterId};

impl<T, E> State<T, E> {
    /// A holder is done, and its connection is clean.
    #[inline]
    pub(crate) fn put(&mut self, mut member: Box<Member<T>>, now: Time, actions: &mut Actions<T>) {
        if !self.limits.reuse {
            return self.retire(member, CloseReason::Surplus, actions);
        }
        member.last_used = now;
        member.trust(self.limits.trust, now);
        self.place(member, now, actions);
    }

    /// A holder is done, and its connection needs a job before [`Self::cleaned`].
    pub(crate) fn start_cleaning(&mut self, now: Time, actions: &mut Actions<T>) -> JobId {
        let job = self.jobs.start(None);
        self.plan(now, actions);
        job
    }

    pub(crate) fn cleaned(
        &mut self,
        job: JobId,
        member: Box<Member<T>>,
        now: Time,
        actions: &mut Actions<T>,
    ) {
        self.end_job(job);
        self.put(member, now, actions);
        self.plan(now, actions);
    }

    /// A connect or a validation succeeded.
    ///
    /// The connection goes to the caller that it was for: one further ahead has a job too,
    /// and if that one hangs it should hold up nobody else.
    pub(crate) fn deliver(
        &mut self,
        job: JobId,
        mut member: Box<Member<T>>,
        now: Time,
        actions: &mut Actions<T>,
    ) {
        let caller = self.end_job(job).or(self.queue.first());
        member.trust(self.limits.trust, now);
        match (self.unwanted(&member), caller) {
            (Some(reason), _) => self.retire(member, reason, actions),
            (None, Some(caller)) => self.resolve(caller, Outcome::Served(member), actions),
            (None, None) => self.place(member, now, actions),
        }
        self.plan(now, actions);
    }

    /// A validation or a clean-up found the connection unfit.
    pub(crate) fn reject(
        &mut self,
        job: JobId,
        member: Box<Member<T>>,
        reason: CloseReason,
        now: Time,
        actions: &mut Actions<T>,
    ) {
        self.end_job(job);
        self.retire(member, reason, actions);
        self.plan(now, actions);
    }

    /// A job with an idle connection, else with a free slot, to ask the server something.
    pub(crate) fn start_inspecting(&mut self) -> Option<(JobId, Option<Box<Member<T>>>)> {
        let idle = self.idle.pop_front();
        if idle.is_none() {
            if self.closed || self.size >= self.limits.max {
                return None;
            }
            self.size += 1;
        }
        Some((self.jobs.start(None), idle))
    }

    /// The connection that asked comes back, to be validated: it may have got no answer.
    pub(crate) fn inspected(
        &mut self,
        job: JobId,
        mut member: Box<Member<T>>,
        now: Time,
        actions: &mut Actions<T>,
    ) {
        self.end_job(job);
        if self.limits.trust != Nanos::FOREVER {
            member.trusted_until = Time::LONG_AGO;
        }
        self.place(member, now, actions);
        self.plan(now, actions);
    }

    /// The job is taking too long for anyone to wait on it alone.
    pub(crate) fn job_is_late(&mut self, job: JobId, now: Time, actions: &mut Actions<T>) {
        if let Some(caller) = self.jobs.stop_relying_on(job) {
            self.queue.lose_job(caller);
        }
        self.plan(now, actions);
    }

    pub(crate) fn is_awaited(&self, job: JobId) -> bool {
        self.jobs.caller(job).is_some()
    }

    /// Counts a failed connect. Gives the count for its caller, if it still has one.
    pub(crate) fn count_failure(&mut self, job: JobId) -> Option<u32> {
        self.is_awaited(job).then(|| self.jobs.count_failure(job))
    }

    /// A connect is over without a connection. Gives the error back if nobody waits for it.
    pub(crate) fn give_up(
        &mut self,
        job: JobId,
        error: E,
        now: Time,
        actions: &mut Actions<T>,
    ) -> Option<E> {
        let unclaimed = match self.end_job(job) {
            Some(caller) => {
                self.resolve(caller, Outcome::Failed(error), actions);
                None
            }
            None => Some(error),
        };
        self.refill_paused = true;
        self.free_slot(actions);
        self.plan(now, actions);
        unclaimed
    }

    /// The job's task was dropped, and its connection with it.
    pub(crate) fn job_lost(&mut self, job: JobId, actions: &mut Actions<T>) {
        self.end_job(job);
        self.free_slot(actions);
        self.wake_to_plan(actions);
    }

    /// Starts closing a connection that is neither idle nor in a job.
    pub(crate) fn retire(
        &mut self,
        member: Box<Member<T>>,
        why: CloseReason,
        actions: &mut Actions<T>,
    ) {
        self.start_closing();
        actions.push(Action::Close(member, why));
    }

    /// A held slot is on its way out; [`Self::closed_one`] must follow.
    pub(crate) fn start_closing(&mut self) {
        self.closing += 1;
    }

    pub(crate) fn closed_one(&mut self, now: Time, actions: &mut Actions<T>) {
        self.closing -= 1;
        self.free_slot(actions);
        self.plan(now, actions);
    }

    /// As [`Self::closed_one`], when the closing task was dropped.
    pub(crate) fn closing_lost(&mut self, actions: &mut Actions<T>) {
        self.closing -= 1;
        self.free_slot(actions);
        self.wake_to_plan(actions);
    }

    /// Gives every caller a job while there is an idle connection or room, and refills.
    #[inline]
    pub(super) fn plan(&mut self, now: Time, actions: &mut Actions<T>) {
        if self.size < self.limits.max || !self.idle.is_empty() || self.jobs.has_spare() {
            self.start_jobs(now, actions);
        }
    }

    fn start_jobs(&mut self, now: Time, actions: &mut Actions<T>) {
        while let Some(caller) = self.queue.first_without_job() {
            let job = match self.pop_unexpired(now, actions) {
                Some(member) if now < member.trusted_until => {
                    let oldest = self.queue.first().unwrap_or(caller);
                    self.resolve(oldest, Outcome::Served(member), actions);
                    continue;
                }
                Some(member) => self.start_validating(member, Some(caller), actions),
                None => match self.jobs.adopt(caller) {
                    Some(job) => job,
                    None if self.size < self.limits.max => {
                        self.start_connecting(Some(caller), actions)
                    }
                    None => break,
                },
            };
            self.queue.waiter(caller).job = Some(job);
        }
        if !self.refill_paused {
            self.open_spares(self.limits.min, actions);
        }
    }

    /// Has a caller plan in our place: this runtime is shutting down and can start nothing.
    fn wake_to_plan(&mut self, actions: &mut Actions<T>) {
        if let Some(caller) = self.queue.first_without_job() {
            actions.wake(self.queue.waiter(caller).waker.take());
        }
    }

    /// Hands a connection to the oldest caller, keeps it idle or closes it.
    #[inline]
    pub(super) fn place(&mut self, member: Box<Member<T>>, now: Time, actions: &mut Actions<T>) {
        let expired = (member.expires <= now).then_some(CloseReason::Lifetime);
        if let Some(reason) = self.unwanted(&member).or(expired) {
            return self.retire(member, reason, actions);
        }
        match self.queue.first() {
            Some(oldest) if now < member.trusted_until => {
                self.resolve(oldest, Outcome::Served(member), actions);
                self.plan(now, actions);
            }
            Some(_) => {
                let caller = self.queue.first_without_job();
                let job = self.start_validating(member, caller, actions);
                if let Some(caller) = caller {
                    self.queue.waiter(caller).job = Some(job);
                }
            }
            None if self.idle.len() >= self.limits.max_idle => {
                self.retire(member, CloseReason::Surplus, actions);
            }
            None => self.keep_idle(member),
        }
    }

    #[inline]
    pub(super) fn keep_idle(&mut self, member: Box<Member<T>>) {
        let is_earlier = |other: &Member<T>| other.last_used <= member.last_used;
        if self.idle.back().is_none_or(|last| is_earlier(last)) {
            self.idle.push_back(member);
        } else {
            self.idle.insert(self.idle.partition_point(|it| is_earlier(it)), member);
        }
    }

    /// `None` if a return would do more than make a connection idle, or it would need a check.
    #[inline]
    pub(super) fn terms(&self) -> Option<Terms> {
        let Limits { max, max_idle, reuse, trust, .. } = self.limits;
        let is_calm = self.queue.first().is_none() && self.maintained && !self.closed;
        (is_calm && reuse && trust != Nanos::ZERO && self.staying() <= max.min(max_idle))
            .then_some(Terms { generation: self.generation, trust })
    }

    #[inline]
    fn unwanted(&self, member: &Member<T>) -> Option<CloseReason> {
        if member.generation != self.generation {
            Some(CloseReason::Cleared)
        } else {
            (self.staying() > self.limits.max).then_some(CloseReason::Surplus)
        }
    }

    pub(super) fn pop_unexpired(
        &mut self,
        now: Time,
        actions: &mut Actions<T>,
    ) -> Option<Box<Member<T>>> {
        loop {
            let member = self.idle.pop_back()?;
            if now < member.expires {
                return Some(member);
            }
            self.retire(member, CloseReason::Lifetime, actions);
        }
    }

    /// Opens connections for nobody in particular until there are `target`.
    pub(super) fn open_spares(&mut self, target: usize, actions: &mut Actions<T>) {
        while !self.closed && self.staying() < target && self.size < self.limits.max {
            self.start_connecting(None, actions);
        }
    }

    fn start_connecting(&mut self, caller: Option<WaiterId>, actions: &mut Actions<T>) -> JobId {
        self.size += 1;
        let job = self.jobs.start(caller);
        actions.push(Action::Connect(job, self.generation));
        job
    }

    pub(super) fn start_validating(
        &mut self,
        member: Box<Member<T>>,
        caller: Option<WaiterId>,
        actions: &mut Actions<T>,
    ) -> JobId {
        let job = self.jobs.start(caller);
        actions.push(Action::Validate(job, member));
        job
    }

    fn end_job(&mut self, job: JobId) -> Option<WaiterId> {
        self.jobs.end(job).inspect(|&caller| self.queue.lose_job(caller))
    }

    fn free_slot(&mut self, actions: &mut Actions<T>) {
        self.size -= 1;
        if self.is_drained() {
            actions.push(Action::Drained);
        }
    }
}
