//! Telling a finding what a holder's session does, within the pool's own means.

use std::sync::{Arc, mpsc};

use poolscope_instrument::{
    drop_in::may_probe,
    model::{Phase, ServerActivity, ServerView},
};

use super::{Engine, checking::Check, job::Job};
use crate::{
    Manager,
    runtime::{self, contain},
};

/// An idle connection answers only while its runtime runs, so it gets this part of the time.
const IDLE_SHARE: u32 = 5;

impl<M: Manager> Engine<M> {
    pub(super) fn install_inspector(self: &Arc<Self>) {
        let engine = Arc::downgrade(self);
        self.recorder.set_inspector(move |session| engine.upgrade()?.inspect(session));
    }

    /// Blocks. The question runs on the fallback runtime, as the application's may be stuck.
    fn inspect(self: Arc<Self>, session: i64) -> Option<ServerView> {
        let seen = self.manager.observe_session(session);
        // All that the server can add is whether a statement waits for a lock.
        let is_enough = seen.as_ref().is_some_and(|it| it.activity != ServerActivity::Running);
        if is_enough || !may_probe() {
            return seen;
        }
        let (answer, answered) = mpsc::channel();
        let (runtime, mut limit) = (runtime::fallback(), self.settings.check_timeout);
        if seen.is_none() {
            // Such a manager may need no connection to ask, so a full pool does not stop it.
            runtime.spawn(async move {
                let view = contain(limit, || self.manager.inspect_session(session));
                answer.send(self.unless_closed(view).await.and_then(Result::ok).flatten())
            });
            return answered.recv_timeout(limit).ok()?;
        }
        let Some((id, idle)) = self.state.lock().start_inspecting() else { return seen };
        let job = Job::new(&self, id);
        if let Some(member) = idle {
            limit /= IDLE_SHARE;
            runtime.spawn(async move { answer.send(Check { member, job }.ask(session).await) });
        } else {
            runtime.spawn(async move { answer.send(job.ask_aside(session).await) });
        }
        answered.recv_timeout(limit).ok().flatten().or(seen)
    }
}

impl<M: Manager> Job<M> {
    /// On a connection of the manager's own, which has this job's slot meanwhile.
    async fn ask_aside(self, session: i64) -> Option<ServerView> {
        let _slot = self.engine.recorder.slot(Phase::Validating);
        self.engine
            .unless_closed(self.check(self.engine.manager.inspect_session(session)))
            .await??
    }
}

impl<M: Manager> Check<M> {
    async fn ask(mut self, session: i64) -> Option<ServerView> {
        self.member.contents.enter(Phase::Validating);
        let (engine, connection) = (&self.job.engine, &mut self.member.contents.connection);
        let asking =
            self.job.check(async { engine.manager.inspect_session_on(connection, session).await });
        let view = engine.unless_closed(asking).await.flatten().flatten();
        self.member.contents.enter(Phase::Idle);
        let (engine, id) = self.job.end();
        engine.update_now(|state, now, actions| state.inspected(id, self.member, now, actions));
        view
    }
}
