//! Follows one `get`.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use poolscope_instrument::recorder::{Ask, Caller};

use crate::{
    connections::Use,
    observer::{CallId, Observer, Reservation, State},
};

/// What r2d2 says of a checkout.
#[derive(Clone, Copy)]
pub(crate) struct Taken {
    pub(crate) id: u64,
    /// Whether it took long enough to have asked a server, and so is worth a wait time.
    was_slow: bool,
}

impl Taken {
    pub(crate) const NOTHING: Self = Self { id: 0, was_slow: false };

    #[inline]
    pub(crate) fn new(id: u64, took: Duration) -> Self {
        Self { id, was_slow: took > Duration::from_micros(20) }
    }
}

/// A caller inside r2d2's `get`. Dropping it, as a panic does, ends its record.
///
/// Until the call ends it has either an id or an ask.
pub(crate) struct Getting<'a> {
    observer: &'a Observer,
    pub(crate) call_id: Option<CallId>,
    ask: Option<Ask>,
}

impl<'a> Getting<'a> {
    #[inline]
    pub(crate) fn new(observer: &'a Observer) -> Self {
        Self { observer, call_id: None, ask: None }
    }

    /// `none_idle` tells what only r2d2 knows once the pool has been handed over.
    pub(crate) fn enter(&mut self, caller: &Caller, none_idle: impl FnOnce() -> bool) {
        let must_wait = self.observer.handed_over.load(Relaxed) && none_idle();
        let state = &mut *self.observer.state.lock();
        if must_wait || state.idle == 0 {
            self.ask = Some(self.observer.ask(state, caller));
        } else {
            state.idle -= 1;
            state.last_call_id += 1;
            let call_id = state.last_call_id;
            state.reserved.push(Reservation { call_id, caller: *caller, slot: None });
            self.call_id = Some(call_id);
            self.observer.recount_connects(state);
        }
    }

    /// It got a connection. Says whether that is the connection's first recorded checkout.
    pub(crate) fn granted(&mut self, caller: &Caller, taken: Taken) -> bool {
        let observer = self.observer;
        let state = &mut *observer.state.lock();
        let checkout = if !self.end_reservation(state) {
            let ask = self.withdraw(state);
            observer.take_connection(state, None);
            observer.recount_connects(state);
            ask.granted()
        } else if taken.was_slow {
            observer.recorder.grant_late(caller)
        } else {
            observer.recorder.grant(caller)
        };
        let Some(connection) = state.connections.find(taken.id) else { return false };
        connection.used = Use::Held(checkout);
        if observer.settings.broken_means_transaction {
            connection.borrower = Some(*caller);
        }
        !std::mem::replace(&mut connection.tagged, true)
    }

    /// It got nothing. `end` is given its ask while the connects made for it still show.
    pub(crate) fn refused(&mut self, end: impl FnOnce(Ask)) {
        let observer = self.observer;
        let mut state = observer.state.lock();
        let ask = match self.call_id.and_then(|call_id| state.reservation(call_id)) {
            Some(reservation) => {
                (self.call_id, state.idle) = (None, state.idle + 1);
                observer.recorder.ask(&reservation.caller)
            }
            None => self.withdraw(&mut state),
        };
        drop(state);
        end(ask);
        observer.recount_connects(&mut observer.state.lock());
    }

    /// False if it has none.
    fn end_reservation(&mut self, state: &mut State) -> bool {
        self.call_id.take_if(|id| state.reservation(*id).is_some()).is_some()
    }

    /// The ask of a caller that has no reservation.
    fn withdraw(&mut self, state: &mut State) -> Ask {
        state.waiters -= 1;
        if let Some(ask) = self.ask.take() {
            return ask;
        }
        let call_id = self.call_id.take();
        let index = state.displaced.iter().position(|(theirs, _)| Some(*theirs) == call_id);
        state.displaced.swap_remove(index.expect("a call is reserved or displaced")).1
    }
}

impl Drop for Getting<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.call_id.is_some() || self.ask.is_some() {
            self.refused(drop);
        }
    }
}
