//! The task that ages connections, refills the pool and reclaims abandoned checkouts.

use std::{
    pin::pin,
    sync::{Arc, Weak},
    time::Duration,
};

use futures_util::future::{Either, select};
use poolscope_instrument::model::{CloseReason, Phase};
use tokio::time::sleep;

use super::{Engine, closing::Closing};
use crate::{
    Manager,
    runtime::{self, contain},
};

/// Tells the pool when the task is gone, so that the next caller starts another.
struct Maintainer<M: Manager>(Weak<Engine<M>>);

impl<M: Manager> Drop for Maintainer<M> {
    fn drop(&mut self) {
        if let Some(engine) = self.0.upgrade() {
            engine.state.lock().maintainer_lost();
        }
    }
}

impl<M: Manager> Maintainer<M> {
    async fn run(self, period: Duration, closed: impl Future<Output = ()>) {
        let mut closed = pin!(closed);
        while let Either::Right(_) = select(closed.as_mut(), pin!(sleep(period))).await
            && let Some(engine) = self.0.upgrade()
        {
            engine.clock.notice_test_time();
            engine.reclaim();
            engine.update_now(|state, now, actions| state.sweep(now, actions));
        }
    }
}

impl<M: Manager> Engine<M> {
    pub(super) fn spawn_maintainer(self: &Arc<Self>) {
        let maintainer = Maintainer(Arc::downgrade(self));
        runtime::current().spawn(maintainer.run(self.period(), self.until_closed()));
    }

    /// A fraction of the shortest time limit, so that none is overrun by much.
    fn period(&self) -> Duration {
        let it = &self.settings;
        let limits = [it.idle_timeout, it.max_lifetime, it.keep_alive, it.reclaim_after];
        let shortest = limits.into_iter().flatten().min().unwrap_or(Duration::MAX);
        (shortest / 8).clamp(Duration::from_millis(5), Duration::from_secs(1))
    }

    fn reclaim(self: &Arc<Self>) {
        let Some(age) = self.settings.reclaim_after else { return };
        let counts = self.recorder.counts();
        let capacity = counts.max.unwrap_or(counts.total);
        if counts.held * 100 < capacity.saturating_mul(self.settings.reclaim_above.into()) {
            return;
        }
        for reclaimed in self.recorder.reclaim(age) {
            self.state.lock().start_closing();
            let slot = self.recorder.slot(Phase::Closing);
            let closing = Closing::new(self, Some(slot), CloseReason::Reclaimed);
            let engine = self.clone();
            runtime::current().spawn(async move {
                if let Some(session) = reclaimed.session {
                    let limit = engine.settings.check_timeout;
                    contain(limit, || engine.manager.end_session(session)).await.ok();
                }
                closing.finish();
            });
        }
    }
}
