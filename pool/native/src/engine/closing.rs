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

use super::{
    Engine, Link,
    runtime::{self, contain},
};
use crate::{CloseError, Manager};

/// A slot on its way out, which the state already counts as closing. Dropping it frees the slot.
pub(super) struct Leaving<M: Manager> {
    engine: Arc<Engine<M>>,
    slot: Option<Slot>,
    finished: bool,
}

impl<M: Manager> Leaving<M> {
    pub(super) fn new(engine: &Arc<Engine<M>>, slot: Option<Slot>, reason: CloseReason) -> Self {
        engine.recorder.closed(reason);
        Self { engine: engine.clone(), slot, finished: false }
    }

    pub(super) fn finish(mut self) {
        self.finished = true;
    }
}

impl<M: Manager> Drop for Leaving<M> {
    fn drop(&mut self) {
        self.slot = None;
        if self.finished {
            self.engine.update_now(|state, now, todo| state.closed_one(now, todo));
        } else {
            self.engine.update(|state, todo| state.closing_lost(todo));
        }
    }
}

impl<M: Manager> Engine<M> {
    pub(super) fn close_link(self: &Arc<Self>, mut link: Link<M>, reason: CloseReason) {
        link.enter(Phase::Closing);
        let Link { connection, slot, .. } = link;
        self.disconnect(connection, Some(Leaving::new(self, slot, reason)));
    }

    /// Has the manager close `connection`, and then frees its slot if it still has one.
    pub(super) fn disconnect(
        self: &Arc<Self>,
        connection: M::Connection,
        slot: Option<Leaving<M>>,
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
            return slot.into_iter().for_each(Leaving::finish);
        }
        let limit = self.settings.check_timeout;
        runtime.spawn(async move {
            contain(limit, || closing).await.ok();
            slot.into_iter().for_each(Leaving::finish);
        });
    }

    /// Fails the waiters, closes the idle connections and stops the pool's tasks.
    pub(crate) fn close(self: &Arc<Self>) {
        self.update_now(|state, now, todo| state.close(now, todo));
        self.closed.send_replace(true);
    }

    /// Waits until the closed pool has no slot left.
    pub(crate) async fn drain(&self, limit: Duration) -> Result<(), CloseError> {
        let mut drained = pin!(self.drained.notified());
        drained.as_mut().enable();
        if !self.state.lock().is_drained() {
            runtime::within(Some(limit), drained).await.ok();
        }
        if self.state.lock().is_drained() {
            return Ok(());
        }
        Err(CloseError::new(self.recorder.counts(), self.recorder.close_gave_up()))
    }
}
