//! What becomes of a connection when its holder is done.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    thread,
};

use poolscope_instrument::{
    model::{CloseReason, Phase},
    recorder::{Checkout, Dirt, Moment},
};

use super::{
    Engine, Member,
    closing::Leaving,
    errand::{Errand, Escorted},
    runtime,
};
use crate::{ChangedSession, Condition, Manager};

const ROLLED_BACK: &str = "the pool rolled it back";
const CLOSED: &str = "the pool closed it";

/// What a holder wants done with its connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Parting {
    Reuse,
    /// A transaction helper was cancelled. Rolling back is then the plan, and no finding.
    RollBack,
    Close(CloseReason),
}

impl<M: Manager> Engine<M> {
    #[inline]
    pub(crate) fn give_back(
        self: &Arc<Self>,
        mut member: Member<M>,
        checkout: Checkout,
        parting: Parting,
    ) {
        let connection = &mut member.payload.connection;
        let verdict = match parting {
            // The ledger reports this one by itself.
            _ if thread::panicking() => Err(CloseReason::Dirty),
            Parting::Close(reason) => Err(reason),
            _ if self.is_broken(connection) => Err(CloseReason::Broken),
            Parting::RollBack => Ok(Condition::InTransaction),
            Parting::Reuse => catch_unwind(AssertUnwindSafe(|| self.manager.condition(connection)))
                .map_err(|_| CloseReason::Broken),
        };
        if verdict != Ok(Condition::Clean) {
            return self.take_back_unclean(member, checkout, verdict, parting);
        }
        let moment = Moment::now();
        let Some(slot) = checkout.give_back_at(Phase::Idle, moment) else {
            return self.disconnect(member.payload.connection, None);
        };
        member.payload.slot = Some(slot);
        let now = self.clock.at(moment);
        self.update(|state, todo| state.put(member, now, todo));
    }

    #[cold]
    fn take_back_unclean(
        self: &Arc<Self>,
        mut member: Member<M>,
        checkout: Checkout,
        verdict: Result<Condition, CloseReason>,
        parting: Parting,
    ) {
        // Reported here if it is known here, as the process may be about to exit.
        if verdict == Ok(Condition::InTransaction) && parting == Parting::Reuse {
            checkout.dirty(Dirt::OpenTransaction, ROLLED_BACK);
        }
        let phase = if verdict.is_ok() { Phase::Returning } else { Phase::Closing };
        member.payload.slot = checkout.give_back(phase);
        match verdict {
            _ if member.payload.slot.is_none() => self.disconnect(member.payload.connection, None),
            Err(reason) => self.update(|state, todo| {
                // What broke one connection has often broken them all.
                if reason == CloseReason::Broken {
                    state.distrust_idle();
                }
                state.retire(member, reason, todo);
            }),
            Ok(condition) => {
                let id = self.update_now(|state, now, todo| state.start_cleaning(now, todo));
                let escorted = Escorted { member, errand: Errand::new(self, id) };
                runtime::current().spawn(escorted.clean(condition));
            }
        }
    }

    /// Frees the slot of a connection that its holder keeps for good.
    pub(crate) fn detach(self: &Arc<Self>, checkout: Checkout) {
        if let Some(slot) = checkout.give_back(Phase::Closing) {
            self.state.lock().start_closing();
            Leaving::new(self, Some(slot), CloseReason::Detached).finish();
        }
    }
}

impl<M: Manager> Escorted<M> {
    async fn clean(mut self, mut condition: Condition) {
        let (engine, link) = (&self.errand.engine, &mut self.member.payload);
        let (manager, connection) = (&engine.manager, &mut link.connection);
        let slot = &link.slot;
        let report = |dirt, action| slot.iter().for_each(|slot| slot.dirty(dirt, action));
        let cleaning = self.errand.check(async {
            if condition == Condition::Unknown {
                condition = manager.examine(connection).await?;
                if condition == Condition::InTransaction {
                    report(Dirt::OpenTransaction, ROLLED_BACK);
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
                report(Dirt::ChangedSession, CLOSED);
                Some(CloseReason::Dirty)
            }
            (Some(_), _) => Some(CloseReason::Dirty),
            (None, _) => Some(CloseReason::Broken),
        };
        let Self { mut member, errand } = self;
        match reason {
            Some(reason) => errand.reject(member, reason),
            None => {
                member.payload.enter(Phase::Idle);
                let (engine, id) = errand.end();
                engine.update_now(|state, now, todo| state.cleaned(id, member, now, todo));
            }
        }
    }
}
