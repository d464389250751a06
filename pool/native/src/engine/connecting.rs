//! The job of opening a connection, with its retries.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    pin::pin,
    sync::Arc,
    time::Duration,
};

use futures_util::future::{Either, select};
use poolscope_instrument::recorder::{self, Statements};
use poolscope_instrument::{model::Phase, recorder::Slot, text};
use tokio::time::{Instant, sleep};

use super::{Contents, Engine, job::Job};
use crate::{
    Error, Manager,
    error::with_sources,
    hook,
    runtime::{self, NoAnswer, contain},
    state::{Generation, JobId, Member},
};

/// The largest part of the maximum lifetime that a connection loses, so that those opened
/// together do not all close together.
const JITTER: f64 = 0.1;

/// The ledger's slot comes first, so that it goes before the job makes room for another.
struct Connecting<M: Manager> {
    slot: Slot,
    job: Job<M>,
    generation: Generation,
}

impl<M: Manager> Connecting<M> {
    async fn run(mut self) {
        let closed = self.job.engine.until_closed();
        let opened = match select(pin!(closed), pin!(self.attempts())).await {
            Either::Left(_) => Err(Error::Closed),
            Either::Right((opened, _)) => opened,
        };
        let Self { slot, job, generation } = self;
        match opened {
            Ok(connection) => {
                let lifetime = job.engine.settings.max_lifetime;
                let lifetime = lifetime.map(|max| max - max.mul_f64(JITTER * fastrand::f64()));
                let (contents, now) =
                    (Contents { connection, slot: Some(slot), hold: None }, job.engine.clock.now());
                job.deliver(Member::new(contents, generation, now, lifetime.into()));
            }
            Err(error) => {
                drop(slot);
                let ((engine, id), error) = (job.end(), Box::new(error));
                engine.update_now(|state, now, actions| state.give_up(id, error, now, actions));
            }
        }
    }

    /// Tries until it works, the retries are spent, or no caller waits for it.
    async fn attempts(&mut self) -> Result<M::Connection, Error<M::Error>> {
        let (engine, id) = (self.job.engine.clone(), self.job.id);
        loop {
            let error = match self.attempt().await {
                Ok(connection) => return Ok(connection),
                Err(error) => error,
            };
            let failures = engine.state.lock().count_failure(id);
            let may_retry = failures.is_some_and(|n| n <= engine.settings.retry_attempts);
            if !may_retry || !engine.is_transient(&error) {
                return Err(error);
            }
            sleep(engine.settings.retry_delay).await;
            if !engine.state.lock().is_awaited(id) {
                return Err(error);
            }
            self.slot.enter(Phase::Connecting);
        }
    }

    async fn attempt(&mut self) -> Result<M::Connection, Error<M::Error>> {
        let engine = &self.job.engine;
        let (limit, started) = (engine.settings.connect_timeout, Instant::now());
        let statements =
            if recorder::recording(true) { Statements::kept() } else { Statements::default() };
        self.slot.set_statements(statements.clone());
        let connect = || async {
            let opened = engine.manager.connect_within(limit).await?;
            opened.iter().for_each(|it| engine.manager.keep_statements(it, statements.clone()));
            Some(opened.map(|connection| (engine.manager.session_id(&connection), connection)))
        };
        let (answer, hook) =
            hook::follow(contain(Duration::MAX, connect), |hook| self.slot.set_hook(hook)).await;
        let (reason, error) = match answer.and_then(|it| it.ok_or(NoAnswer::TimedOut)) {
            Ok(Ok((session, connection))) => {
                engine.recorder.connected(Some(started.elapsed()));
                if let Some(session) = session {
                    self.slot.set_session(session);
                    engine.inspector.call_once(|| engine.install_inspector());
                }
                return Ok(connection);
            }
            Ok(Err(error)) => (with_sources(&error), Error::Connect(error)),
            Err(NoAnswer::TimedOut) => {
                let reason = format!("no answer within {}", text::duration(limit));
                (reason, Error::ConnectTimeout(limit))
            }
            Err(NoAnswer::Panicked(message)) => {
                (format!("the manager panicked: {message}"), Error::ConnectPanicked(message))
            }
        };
        let failed = hook.map(|hook| format!("`{hook}` failed: ")).unwrap_or_default();
        engine.recorder.connect_failed(&(failed + &reason));
        Err(error)
    }
}

impl<M: Manager> Engine<M> {
    pub(super) fn spawn_connect(self: &Arc<Self>, id: JobId, generation: Generation) {
        let (slot, job) = (self.recorder.slot(Phase::Connecting), Job::new(self, id));
        runtime::current().spawn(Connecting { slot, job, generation }.run());
    }

    fn is_transient(&self, error: &Error<M::Error>) -> bool {
        match error {
            Error::Connect(error) => {
                catch_unwind(AssertUnwindSafe(|| self.manager.is_transient(error))).unwrap_or(false)
            }
            error => matches!(error, Error::ConnectTimeout(_)),
        }
    }
}
