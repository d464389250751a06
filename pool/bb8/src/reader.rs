//! The counts that only bb8 has.

use std::sync::Arc;

use bb8::{ManageConnection, Statistics};
use parking_lot::Mutex;
use poolscope_instrument::{
    model::CloseReason,
    recorder::{Recorder, Upstream, UpstreamCounts},
};
use tokio::runtime::Handle;

use crate::handles;

/// Reads the real pool's state.
///
/// bb8 has no weak handle, so this keeps a strong one and must be told when to let go.
pub(crate) struct Reader<M: ManageConnection>(Arc<Mutex<Option<Source<M>>>>);

struct Source<M: ManageConnection> {
    pool: bb8::Pool<M>,
    recorder: Recorder,
    /// The closes that the ledger has been told of.
    closes: [(CloseReason, u64); 4],
    /// The failed health checks whose errors have reached the sink.
    sunk_invalid: u64,
    /// The runtime that built it, as a connection's destructor may spawn.
    runtime: Option<Handle>,
    /// The application has no handle left, but a crate that it handed the pool to may.
    is_left: bool,
}

fn closes(statistics: &Statistics) -> [(CloseReason, u64); 4] {
    [
        (CloseReason::Broken, statistics.connections_closed_broken),
        (CloseReason::Broken, statistics.connections_closed_invalid),
        (CloseReason::Lifetime, statistics.connections_closed_max_lifetime),
        (CloseReason::Idle, statistics.connections_closed_idle_timeout),
    ]
}

impl<M: ManageConnection> Reader<M> {
    pub(crate) fn start(&self, pool: bb8::Pool<M>, recorder: &Recorder) {
        let closes = closes(&Statistics::default());
        *self.0.lock() = Some(Source {
            pool,
            recorder: recorder.clone(),
            closes,
            sunk_invalid: 0,
            runtime: Handle::try_current().ok(),
            is_left: false,
        });
        recorder.set_upstream(self.clone());
    }

    /// Lets go of the pool.
    pub(crate) fn stop(&self) {
        // Connections are closed after the lock is released.
        let source = self.0.lock().take();
        drop(source);
    }

    /// Lets go of the pool as soon as nobody else has it: now, or at a later reading.
    pub(crate) fn stop_when_unused(&self) {
        if let Some(source) = &mut *self.0.lock() {
            source.is_left = true;
        }
        self.counts();
    }

    /// Whether the error now in the sink is a health check's. bb8 counts those just before.
    pub(crate) fn explains_error(&self) -> bool {
        let mut source = self.0.lock();
        let Some(source) = &mut *source else { return false };
        let invalid = source.pool.state().statistics.connections_closed_invalid;
        let explained = invalid > source.sunk_invalid;
        source.sunk_invalid += u64::from(explained);
        explained
    }
}

impl<M: ManageConnection> Upstream for Reader<M> {
    fn counts(&self) -> Option<UpstreamCounts> {
        let mut guard = self.0.lock();
        let source = guard.as_mut()?;
        let state = source.pool.state();
        let now = closes(&state.statistics);
        for ((reason, before), (_, after)) in source.closes.into_iter().zip(now) {
            (before..after).for_each(|_| source.recorder.closed(reason));
        }
        source.closes = now;

        if source.is_left && handles::count(&source.pool).is_none_or(|count| count == 1) {
            let runtime = source.runtime.take().filter(|_| Handle::try_current().is_err());
            drop(guard);
            let _entered = runtime.as_ref().map(Handle::enter);
            self.stop();
            return None;
        }
        let (total, idle) = (state.connections as usize, state.idle_connections as usize);
        Some(UpstreamCounts { total, idle })
    }
}

impl<M: ManageConnection> Default for Reader<M> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<M: ManageConnection> Clone for Reader<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
