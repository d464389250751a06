//! Closing connections, and the pool.

use std::{
    panic::AssertUnwindSafe,
    pin::pin,
    sync::Arc,
    task::{Context, Waker},
    time::Duration,
};

use futures_util::FutureExt;
use poolscope_instrument::{
    model::{CloseReason, Phase},
    recorder::Slot,
};
use tokio::runtime::Handle;

use super::{Contents, Engine};
use crate::{
    CloseError, Manager,
    runtime::{self, contain},
};

/// A slot on its way out, which the state already counts as closing. Dropping it frees the slot.
pub(super) struct Closing<M: Manager> {
    engine: Arc<Engine<M>>,
    slot: Option<Slot>,
    finished: bool,
}

impl<M: Manager> Closing<M> {
    pub(super) fn new(engine: &Arc<Engine<M>>, slot: Option<Slot>, reason: CloseReason) -> Self {
        engine.recorder.closed(reason);
        Self { engine: engine.clone(), slot, finished: false }
    }

    pub(super) fn finish(mut self) {
        self.finished = true;
    }
}

impl<M: Manager> Drop for Closing<M> {
    fn drop(&mut self) {
        self.slot = None;
        if self.finished {
            self.engine.update_now(|state, now, actions| state.closed_one(now, actions));
        } else {
            self.engine.update(|state, actions| state.closing_lost(actions));
        }
    }
}

impl<M: Manager> Engine<M> {
    pub(super) fn close_member(self: &Arc<Self>, mut contents: Contents<M>, reason: CloseReason) {
        contents.enter(Phase::Closing);
        let Contents { connection, slot, .. } = contents;
        self.disconnect(connection, Some(Closing::new(self, slot, reason)));
    }

    /// Has the manager close `connection`, and then frees its slot if it still has one.
    pub(super) fn disconnect(
        self: &Arc<Self>,
        connection: M::Connection,
        slot: Option<Closing<M>>,
    ) {
        let engine = self.clone();
        let closing = async move { engine.manager.disconnect(connection).await };
        let mut closing = Box::pin(AssertUnwindSafe(closing).catch_unwind());

        // Most managers only drop the connection, which needs no task and frees the slot at once.
        let runtime = runtime::current();
        let can_enter = !Handle::try_current().is_err_and(|why| why.is_thread_local_destroyed());
        let is_done = can_enter && {
            let _context = runtime.enter();
            closing.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready()
        };
        if is_done {
            return slot.into_iter().for_each(Closing::finish);
        }
        let limit = self.settings.check_timeout;
        runtime.spawn(async move {
            contain(limit, || closing).await.ok();
            slot.into_iter().for_each(Closing::finish);
        });
    }

    /// Fails the waiters, closes the idle connections and stops the pool's tasks.
    pub(crate) fn close(self: &Arc<Self>) {
        self.update_now(|state, now, actions| state.close(now, actions));
        self.closed.send_replace(true);
    }

    /// Waits until the closed pool has no slot left.
    pub(crate) async fn drain(&self, limit: Duration) -> Result<(), CloseError> {
        let mut drained = pin!(self.drained.notified());
        drained.as_mut().enable();
        if !self.state.lock().is_drained() {
            self.recorder.close_waits();
            runtime::within(Some(limit), drained).await.ok();
        }
        if self.state.lock().is_drained() {
            return Ok(());
        }
        Err(CloseError::new(self.recorder.counts(), self.recorder.close_gave_up()))
    }
}
