//! What happens to the pool as a whole: ageing, resizing, clearing and closing.

use std::mem;

use poolscope_instrument::model::CloseReason;

use super::{Action, Actions, Nanos, Outcome, State, Time};

impl<T, E> State<T, E> {
    /// Starts opening the first connections.
    pub(crate) fn start(&mut self, initial: usize, actions: &mut Actions<T>) {
        self.ensure_maintainer(actions);
        self.open_spares(initial, actions);
    }

    #[inline]
    pub(super) fn ensure_maintainer(&mut self, actions: &mut Actions<T>) {
        if !self.maintained && !self.closed {
            self.maintained = true;
            actions.push(Action::StartMaintainer);
        }
    }

    /// The maintainer died with its runtime, as the connections may have.
    pub(crate) fn maintainer_lost(&mut self) {
        self.maintained = false;
        self.distrust_idle();
    }

    /// Has every idle connection validated before its next use, unless validation is off.
    pub(crate) fn distrust_idle(&mut self) {
        if self.limits.trust != Nanos::FOREVER {
            self.idle.iter_mut().for_each(|member| member.trusted_until = Time::LONG_AGO);
        }
    }

    /// The maintainer's round: closes the old and the unused, pings the quiet, and refills.
    pub(crate) fn sweep(&mut self, now: Time, actions: &mut Actions<T>) {
        for _ in 0..self.idle.len() {
            let Some(member) = self.idle.pop_front() else { break };
            let is_unused = member.last_used + self.limits.idle_timeout <= now;
            if member.expires <= now {
                self.retire(member, CloseReason::Lifetime, actions);
            } else if is_unused && self.staying() > self.limits.min {
                self.retire(member, CloseReason::Idle, actions);
            } else if member.last_checked + self.limits.keep_alive <= now {
                self.start_validating(member, None, actions);
            } else {
                self.idle.push_back(member);
            }
        }
        self.refill_paused = false;
        self.plan(now, actions);
    }

    pub(crate) fn resize(&mut self, min: usize, max: usize, now: Time, actions: &mut Actions<T>) {
        (self.limits.min, self.limits.max) = (min, max);
        while self.staying() > max
            && let Some(member) = self.idle.pop_front()
        {
            self.retire(member, CloseReason::Surplus, actions);
        }
        self.ensure_maintainer(actions);
        self.plan(now, actions);
    }

    /// Retires every connection: the idle ones now, the others as they come back.
    pub(crate) fn clear(&mut self, now: Time, actions: &mut Actions<T>) {
        self.generation.0 += 1;
        self.refill_paused = false;
        for member in mem::take(&mut self.idle) {
            self.retire(member, CloseReason::Cleared, actions);
        }
        self.plan(now, actions);
    }

    pub(crate) fn close(&mut self, now: Time, actions: &mut Actions<T>) {
        self.closed = true;
        while let Some(caller) = self.queue.first() {
            self.resolve(caller, Outcome::Closed, actions);
        }
        self.clear(now, actions);
    }
}
