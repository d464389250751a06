//! r2d2's connections and callers, followed through its events.
//!
//! r2d2 does not say whether a blocked caller waits or checks a connection. A caller that finds
//! one idle here reserves it, and is made a waiter if another gets there first.

use std::{
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use poolscope_instrument::{
    drop_in::Connecting,
    model::{CloseReason, Phase},
    recorder::{Ask, Caller, Checkout, DirtyReason, Recorder, Slot, Upstream, UpstreamCounts},
    sync::{Apart, Lock},
};

use crate::connections::{Connections, Use};

const CLOSED: &str = "r2d2 closed the connection";

pub(crate) struct Settings {
    pub(crate) max_size: usize,
    pub(crate) min_idle: Option<usize>,
    pub(crate) max_lifetime: Option<Duration>,
    /// It connects on the threads that r2d2 starts and names itself.
    pub(crate) own_workers: bool,
    /// diesel's manager calls a connection broken exactly when a transaction was left open.
    pub(crate) broken_means_transaction: bool,
}

impl Settings {
    pub(crate) fn min_idle(&self) -> usize {
        self.min_idle.unwrap_or(self.max_size)
    }
}

pub(crate) struct Observer {
    pub(crate) recorder: Recorder,
    pub(crate) settings: Settings,
    pub(crate) handed_over: AtomicBool,
    /// Never held while r2d2 or user code runs. The ledger's lock comes after it.
    pub(crate) state: Apart<Lock<State>>,
}

/// `idle`, `reserved` and the connections that are out always sum to `connections`.
#[derive(Default)]
pub(crate) struct State {
    pub(crate) connections: Connections,
    pub(crate) idle: usize,
    pub(crate) reserved: Vec<Reservation>,
    /// Callers whose reservations went to others.
    pub(crate) displaced: Vec<(CallId, Ask)>,
    /// Those, and the waiters who keep their own asks.
    pub(crate) waiters: usize,
    pub(crate) last_call_id: CallId,
    connecting: Connecting,
    /// The last connect failed. r2d2 now mostly sleeps between attempts, which is not a hang.
    failing: bool,
}

/// Names a caller that found a connection idle.
pub(crate) type CallId = u64;

pub(crate) struct Reservation {
    pub(crate) call_id: CallId,
    pub(crate) caller: Caller,
    /// Made only once somebody looks, as most checks are over before that.
    pub(crate) slot: Option<Slot>,
}

/// When r2d2 closed a connection.
pub(crate) enum Release {
    FailedCheck(Option<CallId>),
    RefusedReturn,
    Elsewhere { age: Duration },
}

impl Observer {
    pub(crate) fn new(recorder: Recorder, settings: Settings) -> Arc<Self> {
        let (handed_over, state) = Default::default();
        let observer = Arc::new(Self { recorder, settings, handed_over, state });
        observer.recount_connects(&mut observer.state.lock());
        observer.recorder.set_upstream(Reader(Arc::downgrade(&observer)));
        observer
    }

    /// r2d2 has taken a connection for a caller: `call_id`'s own, if it has one.
    pub(crate) fn take_connection(&self, state: &mut State, call_id: Option<CallId>) {
        let own = call_id.and_then(|call_id| state.reservation(call_id));
        if state.idle > 0 {
            state.idle -= 1;
            state.reserved.extend(own);
        } else if let Some(lost) = own.or_else(|| state.reserved.pop()) {
            let ask = self.ask(state, &lost.caller);
            state.displaced.push((lost.call_id, ask));
        }
    }

    /// Makes `caller` a waiter. r2d2 starts a connect for it if there is room now, but not later.
    pub(crate) fn ask(&self, state: &mut State, caller: &Caller) -> Ask {
        state.waiters += 1;
        self.count_connects(state, 1);
        self.recorder.ask(caller)
    }

    #[inline]
    pub(crate) fn recount_connects(&self, state: &mut State) {
        if state.connections.len() < self.settings.max_size {
            self.count_connects(state, 0);
        }
    }

    /// The connects for the minimum idle, or those begun for callers who still wait.
    fn count_connects(&self, state: &mut State, begun: usize) {
        let room = self.settings.max_size.saturating_sub(state.connections.len());
        let for_minimum = self.settings.min_idle().saturating_sub(state.idle);
        let unserved = state.waiters.saturating_sub(state.idle);
        let for_waiters = unserved.min(state.connecting.len() + begun);
        let count = if state.failing { 0 } else { for_minimum.max(for_waiters).min(room) };
        state.connecting.resize(&self.recorder, count);
    }

    pub(crate) fn opened(&self, id: u64) {
        let state = &mut *self.state.lock();
        self.recorder.connected(state.connecting.end_oldest());
        state.failing = false;
        state.connections.add(id);
        state.idle += 1;
        self.recount_connects(state);
    }

    pub(crate) fn connect_failed(&self, error: &str) {
        let state = &mut *self.state.lock();
        // A full pool does not connect: this is a health check of a pool that was handed over.
        if state.connections.len() < self.settings.max_size {
            state.failing = true;
            self.recount_connects(state);
            self.recorder.connect_failed(&error);
        }
    }

    pub(crate) fn closed(&self, id: u64, release: Release) {
        let state = &mut *self.state.lock();
        let borrower = state.connections.remove(id).and_then(|connection| connection.borrower);
        let expired = |age| self.settings.max_lifetime.is_some_and(|lifetime| age >= lifetime);
        let (call_id, reason) = match (release, borrower) {
            (Release::FailedCheck(call_id), _) => (call_id, CloseReason::Broken),
            (Release::RefusedReturn, _) if thread::panicking() => (None, CloseReason::Dirty),
            (Release::RefusedReturn, Some(borrower)) => {
                self.recorder.dirty_return(borrower, DirtyReason::OpenTransaction, CLOSED);
                (None, CloseReason::Dirty)
            }
            (Release::RefusedReturn, None) => (None, CloseReason::Broken),
            (Release::Elsewhere { age }, _) if expired(age) => (None, CloseReason::Lifetime),
            (Release::Elsewhere { .. }, _) if self.handed_over.load(Relaxed) => {
                (None, CloseReason::Other)
            }
            (Release::Elsewhere { .. }, _) => (None, CloseReason::Idle),
        };
        self.take_connection(state, call_id);
        self.recorder.closed(reason);
        self.recount_connects(state);
    }

    /// A checkout from the real pool, after it was handed over.
    pub(crate) fn lent_unseen(&self, id: u64) {
        let state = &mut *self.state.lock();
        self.take_connection(state, None);
        if let Some(connection) = state.connections.find(id) {
            connection.used = Use::Untracked;
        }
        self.recount_connects(state);
    }

    pub(crate) fn given_back(&self, id: u64) {
        let state = &mut *self.state.lock();
        let Some(connection) = state.connections.find(id) else { return };
        match &connection.used {
            Use::Held(checkout) => {
                if self.settings.broken_means_transaction && thread::panicking() {
                    checkout.dirty(DirtyReason::Panicked, CLOSED);
                }
                state.idle += 1;
            }
            Use::Untracked => (connection.borrower, state.idle) = (None, state.idle + 1),
            // The real pool's `try_get` tells no handler, so it has counted as idle all along.
            Use::Free => connection.borrower = None,
        }
        connection.used = Use::Free;
    }

    pub(crate) fn has_several_untagged(&self) -> bool {
        self.state.lock().connections.untagged().nth(1).is_some()
    }

    pub(crate) fn only_untagged(&self) -> Option<u64> {
        let state = self.state.lock();
        let mut untagged = state.connections.untagged();
        untagged.next().filter(|_| untagged.next().is_none())
    }

    pub(crate) fn with_checkout(&self, id: u64, act: impl FnOnce(&Checkout)) {
        if let Some(connection) = self.state.lock().connections.find(id)
            && let Use::Held(checkout) = &connection.used
        {
            act(checkout);
        }
    }
}

impl State {
    pub(crate) fn reservation(&mut self, call_id: CallId) -> Option<Reservation> {
        let index = self.reserved.iter().position(|other| other.call_id == call_id)?;
        Some(self.reserved.swap_remove(index))
    }
}

struct Reader(Weak<Observer>);

impl Upstream for Reader {
    fn counts(&self) -> Option<UpstreamCounts> {
        let observer = self.0.upgrade()?;
        let mut state = observer.state.lock();
        for Reservation { caller, slot, .. } in &mut state.reserved {
            slot.get_or_insert_with(|| {
                observer.recorder.slot_since(Phase::Validating, caller.time())
            });
        }
        Some(UpstreamCounts { total: state.connections.len(), idle: state.idle })
    }
}
