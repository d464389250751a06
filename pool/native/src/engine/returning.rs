//! What becomes of a connection when its holder is done.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    thread,
};

use poolscope_instrument::{
    model::{CloseReason, Phase},
    recorder::{Checkout, DirtyReason, Moment},
};

use super::{Engine, Member, OnReturn, checking::Check, closing::Closing, job::Job};
use crate::{
    ChangedSession, Condition, Manager, runtime,
    state::{Actions, Time},
};

const ROLLED_BACK: &str = "the pool rolled it back";
const CLOSED: &str = "the pool closed it";

impl<M: Manager> Engine<M> {
    #[inline]
    pub(crate) fn give_back(
        self: &Arc<Self>,
        mut member: Member<M>,
        checkout: Checkout,
        on_return: OnReturn,
    ) {
        let connection = &mut member.contents.connection;
        let verdict = match on_return {
            // The ledger reports this one by itself.
            _ if thread::panicking() => Err(CloseReason::Dirty),
            OnReturn::Close(reason) => Err(reason),
            _ if self.is_broken(connection) => Err(CloseReason::Broken),
            OnReturn::RollBack => Ok(Condition::InTransaction),
            OnReturn::Reuse => {
                catch_unwind(AssertUnwindSafe(|| self.manager.condition(connection)))
                    .map_err(|_| CloseReason::Broken)
            }
        };
        if verdict != Ok(Condition::Clean) {
            return self.take_back_unclean(member, checkout, verdict, on_return);
        }
        let moment = Moment::now();
        let Some(slot) = checkout.give_back_at(Phase::Idle, moment) else {
            return self.disconnect(member.contents.connection, None);
        };
        member.contents.slot = Some(slot);
        let now = self.clock.at(moment);
        if let Some(member) = self.state.pocket(member, now) {
            self.put(member, now);
        }
    }

    #[inline(never)]
    fn put(self: &Arc<Self>, member: Member<M>, now: Time) {
        let mut actions = Actions::new();
        self.state.put(member, now, &mut actions);
        self.carry_out(actions);
    }

    #[cold]
    fn take_back_unclean(
        self: &Arc<Self>,
        mut member: Member<M>,
        checkout: Checkout,
        verdict: Result<Condition, CloseReason>,
        on_return: OnReturn,
    ) {
        // Reported here if it is known here, as the process may be about to exit.
        if verdict == Ok(Condition::InTransaction) && on_return == OnReturn::Reuse {
            checkout.dirty(DirtyReason::OpenTransaction, ROLLED_BACK);
        }
        let phase = if verdict.is_ok() { Phase::Returning } else { Phase::Closing };
        member.contents.slot = checkout.give_back(phase);
        match verdict {
            _ if member.contents.slot.is_none() => {
                self.disconnect(member.contents.connection, None)
            }
            Err(reason) => self.update(|state, actions| {
                // What broke one connection has often broken them all.
                if reason == CloseReason::Broken {
                    state.distrust_idle();
                }
                state.retire(member, reason, actions);
            }),
            Ok(condition) => {
                let id = self.update_now(|state, now, actions| state.start_cleaning(now, actions));
                let check = Check { member, job: Job::new(self, id) };
                runtime::current().spawn(check.clean(condition));
            }
        }
    }

    /// Frees the slot of a connection that its holder keeps for good.
    pub(crate) fn detach(self: &Arc<Self>, checkout: Checkout) {
        if let Some(slot) = checkout.give_back(Phase::Closing) {
            self.state.lock().start_closing();
            Closing::new(self, Some(slot), CloseReason::Detached).finish();
        }
    }
}

impl<M: Manager> Check<M> {
    async fn clean(mut self, mut condition: Condition) {
        let (engine, contents) = (&self.job.engine, &mut self.member.contents);
        let (manager, connection) = (&engine.manager, &mut contents.connection);
        let slot = &contents.slot;
        let report = |reason, action| slot.iter().for_each(|slot| slot.dirty(reason, action));
        let cleaning = self.job.check(async {
            if condition == Condition::Unknown {
                condition = manager.examine(connection).await?;
                if condition == Condition::InTransaction {
                    report(DirtyReason::OpenTransaction, ROLLED_BACK);
                }
            }
            if condition == Condition::InTransaction {
                manager.roll_back(connection).await?;
                condition = manager.examine(connection).await?;
            }
            Ok::<_, M::Error>(condition)
        });
        let reason = match (cleaning.await.and_then(Result::ok), engine.settings.changed_session) {
            (Some(Condition::Clean), _) => None,
            (Some(Condition::SessionChanged), ChangedSession::Keep) => None,
            (Some(Condition::SessionChanged), ChangedSession::Close) => {
                report(DirtyReason::ChangedSession, CLOSED);
                Some(CloseReason::Dirty)
            }
            (Some(_), _) => Some(CloseReason::Dirty),
            (None, _) => Some(CloseReason::Broken),
        };
        let Self { mut member, job } = self;
        match reason {
            Some(reason) => job.reject(member, reason),
            None => {
                member.contents.enter(Phase::Idle);
                let (engine, id) = job.end();
                engine.update_now(|state, now, actions| state.cleaned(id, member, now, actions));
            }
        }
    }
}
