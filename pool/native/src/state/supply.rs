//! Connections: taking them back, and finding one for each caller.

use poolscope_instrument::model::CloseReason;

use super::{Action, ErrandId, Member, Outcome, Span, State, Ticket, Time, Todo};

impl<T, E> State<T, E> {
    /// A holder is done, and its connection is clean.
    #[inline]
    pub(crate) fn put(&mut self, mut member: Box<Member<T>>, now: Time, todo: &mut Todo<T>) {
        if !self.limits.reuse {
            return self.retire(member, CloseReason::Surplus, todo);
        }
        member.last_used = now;
        self.trust(&mut member, now);
        self.place(member, now, todo);
    }

    /// A holder is done, and its connection needs an errand before [`Self::cleaned`].
    pub(crate) fn start_cleaning(&mut self, now: Time, todo: &mut Todo<T>) -> ErrandId {
        let errand = self.errands.start(None);
        self.plan(now, todo);
        errand
    }

    pub(crate) fn cleaned(
        &mut self,
        errand: ErrandId,
        member: Box<Member<T>>,
        now: Time,
        todo: &mut Todo<T>,
    ) {
        self.end_errand(errand);
        self.put(member, now, todo);
        self.plan(now, todo);
    }

    /// A connect or a validation succeeded.
    ///
    /// The connection goes to the caller that it was for: one further ahead has an errand too,
    /// and if that one hangs it should hold up nobody else.
    pub(crate) fn deliver(
        &mut self,
        errand: ErrandId,
        mut member: Box<Member<T>>,
        now: Time,
        todo: &mut Todo<T>,
    ) {
        let caller = self.end_errand(errand).or(self.queue.first());
        self.trust(&mut member, now);
        match (self.unwanted(&member), caller) {
            (Some(reason), _) => self.retire(member, reason, todo),
            (None, Some(caller)) => self.resolve(caller, Outcome::Served(member), todo),
            (None, None) => self.place(member, now, todo),
        }
        self.plan(now, todo);
    }

    /// A validation or a clean-up found the connection unfit.
    pub(crate) fn reject(
        &mut self,
        errand: ErrandId,
        member: Box<Member<T>>,
        reason: CloseReason,
        now: Time,
        todo: &mut Todo<T>,
    ) {
        self.end_errand(errand);
        self.retire(member, reason, todo);
        self.plan(now, todo);
    }

    /// An errand with an idle connection, else with a free slot, to ask the server something.
    pub(crate) fn start_inspecting(&mut self) -> Option<(ErrandId, Option<Box<Member<T>>>)> {
        let idle = self.idle.pop_front();
        if idle.is_none() {
            if self.closed || self.size >= self.limits.max {
                return None;
            }
            self.size += 1;
        }
        Some((self.errands.start(None), idle))
    }

    /// The connection that asked comes back, to be validated: it may have got no answer.
    pub(crate) fn inspected(
        &mut self,
        errand: ErrandId,
        mut member: Box<Member<T>>,
        now: Time,
        todo: &mut Todo<T>,
    ) {
        self.end_errand(errand);
        if self.limits.trust != Span::FOREVER {
            member.trusted_until = Time::LONG_AGO;
        }
        self.place(member, now, todo);
        self.plan(now, todo);
    }

    /// The errand is taking too long for anyone to wait on it alone.
    pub(crate) fn running_late(&mut self, errand: ErrandId, now: Time, todo: &mut Todo<T>) {
        if let Some(caller) = self.errands.write_off(errand) {
            self.queue.lose_errand(caller);
        }
        self.plan(now, todo);
    }

    pub(crate) fn is_awaited(&self, errand: ErrandId) -> bool {
        self.errands.caller(errand).is_some()
    }

    /// Counts a failed connect. Gives the count for its caller, if it still has one.
    pub(crate) fn count_failure(&mut self, errand: ErrandId) -> Option<u32> {
        self.is_awaited(errand).then(|| self.errands.count_failure(errand))
    }

    /// A connect is over without a connection. Gives the error back if nobody waits for it.
    pub(crate) fn give_up(
        &mut self,
        errand: ErrandId,
        error: E,
        now: Time,
        todo: &mut Todo<T>,
    ) -> Option<E> {
        let unclaimed = match self.end_errand(errand) {
            Some(caller) => {
                self.resolve(caller, Outcome::Failed(error), todo);
                None
            }
            None => Some(error),
        };
        self.refill_paused = true;
        self.free_slot(todo);
        self.plan(now, todo);
        unclaimed
    }

    /// The errand's task was dropped, and its connection with it.
    pub(crate) fn errand_lost(&mut self, errand: ErrandId, todo: &mut Todo<T>) {
        self.end_errand(errand);
        self.free_slot(todo);
        self.nudge(todo);
    }

    /// Starts closing a connection that is neither idle nor on an errand.
    pub(crate) fn retire(&mut self, member: Box<Member<T>>, why: CloseReason, todo: &mut Todo<T>) {
        self.start_closing();
        todo.push(Action::Close(member, why));
    }

    /// A held slot is on its way out; [`Self::closed_one`] must follow.
    pub(crate) fn start_closing(&mut self) {
        self.closing += 1;
    }

    pub(crate) fn closed_one(&mut self, now: Time, todo: &mut Todo<T>) {
        self.closing -= 1;
        self.free_slot(todo);
        self.plan(now, todo);
    }

    /// As [`Self::closed_one`], when the closing task was dropped.
    pub(crate) fn closing_lost(&mut self, todo: &mut Todo<T>) {
        self.closing -= 1;
        self.free_slot(todo);
        self.nudge(todo);
    }

    /// Gives every caller an errand while there are means, and refills to the minimum.
    #[inline]
    pub(super) fn plan(&mut self, now: Time, todo: &mut Todo<T>) {
        if self.size < self.limits.max || !self.idle.is_empty() || self.errands.has_spare() {
            self.use_means(now, todo);
        }
    }

    fn use_means(&mut self, now: Time, todo: &mut Todo<T>) {
        while let Some(caller) = self.queue.first_unaided() {
            let errand = match self.pop_unexpired(now, todo) {
                Some(member) if now < member.trusted_until => {
                    let oldest = self.queue.first().unwrap_or(caller);
                    self.resolve(oldest, Outcome::Served(member), todo);
                    continue;
                }
                Some(member) => self.start_validating(member, Some(caller), todo),
                None => match self.errands.adopt(caller) {
                    Some(errand) => errand,
                    None if self.size < self.limits.max => self.start_opening(Some(caller), todo),
                    None => break,
                },
            };
            self.queue.waiter(caller).errand = Some(errand);
        }
        if !self.refill_paused {
            self.open_spares(self.limits.min, todo);
        }
    }

    /// Has a caller plan in our place: this runtime is shutting down and can start nothing.
    fn nudge(&mut self, todo: &mut Todo<T>) {
        if let Some(caller) = self.queue.first_unaided() {
            todo.wake(self.queue.waiter(caller).waker.take());
        }
    }

    /// Hands a connection to the oldest caller, keeps it idle or closes it.
    #[inline]
    pub(super) fn place(&mut self, member: Box<Member<T>>, now: Time, todo: &mut Todo<T>) {
        let expired = (member.expires <= now).then_some(CloseReason::Lifetime);
        if let Some(reason) = self.unwanted(&member).or(expired) {
            return self.retire(member, reason, todo);
        }
        match self.queue.first() {
            Some(oldest) if now < member.trusted_until => {
                self.resolve(oldest, Outcome::Served(member), todo);
                self.plan(now, todo);
            }
            Some(_) => {
                let caller = self.queue.first_unaided();
                let errand = self.start_validating(member, caller, todo);
                if let Some(caller) = caller {
                    self.queue.waiter(caller).errand = Some(errand);
                }
            }
            None if self.idle.len() >= self.limits.max_idle => {
                self.retire(member, CloseReason::Surplus, todo);
            }
            None if member.last_used == now => self.idle.push_back(member),
            None => {
                let place = self.idle.partition_point(|it| it.last_used <= member.last_used);
                self.idle.insert(place, member);
            }
        }
    }

    #[inline]
    fn unwanted(&self, member: &Member<T>) -> Option<CloseReason> {
        if member.generation != self.generation {
            Some(CloseReason::Cleared)
        } else {
            (self.staying() > self.limits.max).then_some(CloseReason::Surplus)
        }
    }

    #[inline]
    fn trust(&self, member: &mut Member<T>, now: Time) {
        member.last_checked = now;
        // A caller's `now` can be older than ours, which must not earn any trust.
        let trust = self.limits.trust;
        member.trusted_until = if trust == Span::ZERO { Time::LONG_AGO } else { now + trust };
    }

    pub(super) fn pop_unexpired(
        &mut self,
        now: Time,
        todo: &mut Todo<T>,
    ) -> Option<Box<Member<T>>> {
        while let Some(member) = self.idle.pop_back_if(|member| member.expires <= now) {
            self.retire(member, CloseReason::Lifetime, todo);
        }
        self.idle.pop_back()
    }

    /// Opens connections for nobody in particular until there are `target`.
    pub(super) fn open_spares(&mut self, target: usize, todo: &mut Todo<T>) {
        while !self.closed && self.staying() < target && self.size < self.limits.max {
            self.start_opening(None, todo);
        }
    }

    fn start_opening(&mut self, caller: Option<Ticket>, todo: &mut Todo<T>) -> ErrandId {
        self.size += 1;
        let errand = self.errands.start(caller);
        todo.push(Action::Connect(errand, self.generation));
        errand
    }

    pub(super) fn start_validating(
        &mut self,
        member: Box<Member<T>>,
        caller: Option<Ticket>,
        todo: &mut Todo<T>,
    ) -> ErrandId {
        let errand = self.errands.start(caller);
        todo.push(Action::Validate(errand, member));
        errand
    }

    fn end_errand(&mut self, errand: ErrandId) -> Option<Ticket> {
        self.errands.end(errand).inspect(|&caller| self.queue.lose_errand(caller))
    }

    fn free_slot(&mut self, todo: &mut Todo<T>) {
        self.size -= 1;
        if self.is_drained() {
            todo.push(Action::Drained);
        }
    }
}
