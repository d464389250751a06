//! The guard of a job's slot.

use std::{pin::pin, sync::Arc, time::Duration};

use futures_util::future::{Either, select};
use poolscope_instrument::model::{CloseReason, Phase};

use super::{Engine, Member};
use crate::{Manager, runtime::contain, state::JobId};

/// How long a caller relies on one check or clean-up before the pool tries something else too.
const LATE: Duration = Duration::from_millis(250);

/// Owns a slot until the job ends, and frees it if the task is dropped first.
pub(super) struct Job<M: Manager> {
    pub(super) engine: Arc<Engine<M>>,
    pub(super) id: JobId,
    ended: bool,
}

impl<M: Manager> Job<M> {
    pub(super) fn new(engine: &Arc<Engine<M>>, id: JobId) -> Self {
        Self { engine: engine.clone(), id, ended: false }
    }

    /// Passes the duty to end the job on to the caller.
    pub(super) fn end(mut self) -> (Arc<Engine<M>>, JobId) {
        self.ended = true;
        (self.engine.clone(), self.id)
    }

    pub(super) fn deliver(self, mut member: Member<M>) {
        member.contents.enter(Phase::Idle);
        let (engine, id) = self.end();
        engine.update_now(|state, now, actions| state.deliver(id, member, now, actions));
    }

    pub(super) fn reject(self, member: Member<M>, reason: CloseReason) {
        let (engine, id) = self.end();
        engine.update_now(|state, now, actions| state.reject(id, member, reason, now, actions));
    }

    /// Runs a check of the manager's under the deadline. `None` if it hangs or panics.
    pub(super) async fn check<F: Future>(&self, check: F) -> Option<F::Output> {
        let hedged = async {
            match select(pin!(check), pin!(tokio::time::sleep(LATE))).await {
                Either::Left((answer, _)) => answer,
                Either::Right((_, check)) => {
                    self.engine.update_now(|state, now, to| state.job_is_late(self.id, now, to));
                    check.await
                }
            }
        };
        contain(self.engine.settings.check_timeout, || hedged).await.ok()
    }
}

impl<M: Manager> Drop for Job<M> {
    fn drop(&mut self) {
        if !self.ended {
            self.engine.update(|state, actions| state.job_lost(self.id, actions));
        }
    }
}
