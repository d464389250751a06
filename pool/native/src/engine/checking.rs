//! A job that has a connection, and the job of validating it.

use std::sync::Arc;

use poolscope_instrument::model::{CloseReason, Phase};

use super::{Engine, Member, job::Job};
use crate::{Manager, runtime, state::JobId};

/// A connection in a job. If the task is dropped, the connection goes before its slot is freed.
pub(super) struct Check<M: Manager> {
    pub(super) member: Member<M>,
    pub(super) job: Job<M>,
}

impl<M: Manager> Check<M> {
    async fn validate(mut self) {
        let (engine, connection) = (&self.job.engine, &mut self.member.contents.connection);
        let check = self.job.check(async {
            !engine.is_broken(connection) && engine.manager.validate(connection).await.is_ok()
        });
        match engine.unless_closed(check).await {
            Some(Some(true)) => self.job.deliver(self.member),
            Some(_) => self.job.reject(self.member, CloseReason::Broken),
            None => self.job.reject(self.member, CloseReason::Cleared),
        }
    }
}

impl<M: Manager> Engine<M> {
    pub(super) fn spawn_validation(self: &Arc<Self>, id: JobId, mut member: Member<M>) {
        member.contents.enter(Phase::Validating);
        runtime::current().spawn(Check { member, job: Job::new(self, id) }.validate());
    }
}
