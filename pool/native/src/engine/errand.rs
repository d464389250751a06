//! A slot on an errand, and the errand of validating.

use std::{pin::pin, sync::Arc, time::Duration};

use futures_util::future::{Either, select};
use poolscope_instrument::model::{CloseReason, Phase};

use super::{
    Engine, Member,
    runtime::{self, contain},
};
use crate::{Manager, state::ErrandId};

/// How long a caller relies on one check or clean-up before the pool tries something else too.
const LATE: Duration = Duration::from_millis(250);

/// Owns a slot until the errand ends, and frees it if the task is dropped first.
pub(super) struct Errand<M: Manager> {
    pub(super) engine: Arc<Engine<M>>,
    pub(super) id: ErrandId,
    ended: bool,
}

impl<M: Manager> Errand<M> {
    pub(super) fn new(engine: &Arc<Engine<M>>, id: ErrandId) -> Self {
        Self { engine: engine.clone(), id, ended: false }
    }

    /// Passes the duty to end the errand on to the caller.
    pub(super) fn end(mut self) -> (Arc<Engine<M>>, ErrandId) {
        self.ended = true;
        (self.engine.clone(), self.id)
    }

    pub(super) fn deliver(self, mut member: Member<M>) {
        member.payload.enter(Phase::Idle);
        let (engine, id) = self.end();
        engine.update_now(|state, now, todo| state.deliver(id, member, now, todo));
    }

    pub(super) fn reject(self, member: Member<M>, reason: CloseReason) {
        let (engine, id) = self.end();
        engine.update_now(|state, now, todo| state.reject(id, member, reason, now, todo));
    }

    /// Runs a check of the manager's under the deadline. `None` if it hangs or panics.
    pub(super) async fn check<F: Future>(&self, check: F) -> Option<F::Output> {
        let hedged = async {
            match select(pin!(check), pin!(tokio::time::sleep(LATE))).await {
                Either::Left((answer, _)) => answer,
                Either::Right((_, check)) => {
                    self.engine.update_now(|state, now, to| state.running_late(self.id, now, to));
                    check.await
                }
            }
        };
        contain(self.engine.settings.check_timeout, || hedged).await.ok()
    }
}

impl<M: Manager> Drop for Errand<M> {
    fn drop(&mut self) {
        if !self.ended {
            self.engine.update(|state, todo| state.errand_lost(self.id, todo));
        }
    }
}

/// A connection on an errand. If the task is dropped, the connection goes before its slot is freed.
pub(super) struct Escorted<M: Manager> {
    pub(super) member: Member<M>,
    pub(super) errand: Errand<M>,
}

impl<M: Manager> Escorted<M> {
    async fn validate(mut self) {
        let (engine, connection) = (&self.errand.engine, &mut self.member.payload.connection);
        let check = self.errand.check(async {
            !engine.is_broken(connection) && engine.manager.validate(connection).await.is_ok()
        });
        match engine.unless_closed(check).await {
            Some(Some(true)) => self.errand.deliver(self.member),
            Some(_) => self.errand.reject(self.member, CloseReason::Broken),
            None => self.errand.reject(self.member, CloseReason::Cleared),
        }
    }
}

impl<M: Manager> Engine<M> {
    pub(super) fn spawn_validation(self: &Arc<Self>, id: ErrandId, mut member: Member<M>) {
        member.payload.enter(Phase::Validating);
        runtime::current().spawn(Escorted { member, errand: Errand::new(self, id) }.validate());
    }
}
