//! A slot for each of r2d2's connections, moved along by its events.
//!
//! r2d2 does not say whether a blocked caller waits or checks a connection. A caller that finds
//! an idle slot here is taken to be checking it, and is made a waiter if another gets there first.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use parking_lot::Mutex;
use poolscope_instrument::{
    drop_in::Connecting,
    ledger::{Ask, Caller, Checkout, Dirt, Ledger, Slot},
    model::{CloseReason, Phase},
};
use rustc_hash::FxHashMap;

const CLOSED: &str = "r2d2 closed the connection";
/// A `get` that took less did not go to a server, and counts as served at once.
const NOTICEABLE: Duration = Duration::from_micros(20);

pub(crate) struct Settings {
    pub(crate) max_size: usize,
    pub(crate) min_idle: Option<usize>,
    pub(crate) validates: bool,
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

pub(crate) struct Books {
    pub(crate) ledger: Ledger,
    pub(crate) settings: Settings,
    pub(crate) handed_over: AtomicBool,
    /// Never held while r2d2 or user code runs.
    state: Mutex<State>,
}

/// Names a caller that found an idle slot.
pub(crate) type Ticket = u64;

/// `idle`, `validating` and the connections that are out always sum to `connections`.
#[derive(Default)]
struct State {
    connections: FxHashMap<u64, Connection>,
    idle: Vec<Slot>,
    validating: Vec<(Ticket, Slot, Caller)>,
    /// Callers whose slots went to others.
    displaced: Vec<(Ticket, Ask)>,
    /// The other waiters, who keep their own asks.
    waiters: usize,
    connecting: Connecting,
    /// The last connect failed. r2d2 now mostly sleeps between attempts, which is not a hang.
    failing: bool,
    tickets: Ticket,
}

#[derive(Default)]
struct Connection {
    out: Option<Out>,
    /// Who took it last, where a refused return means an open transaction.
    borrower: Option<Caller>,
    tagged: bool,
}

enum Out {
    Held(Checkout),
    Untracked(Slot),
}

/// What r2d2 says of a checkout.
#[derive(Clone, Copy)]
pub(crate) struct Got {
    pub(crate) id: u64,
    pub(crate) took: Duration,
}

impl Got {
    pub(crate) const NOTHING: Self = Self { id: 0, took: Duration::ZERO };
}

/// When r2d2 closed a connection.
pub(crate) enum Release {
    FailedCheck(Option<Ticket>),
    RefusedReturn,
    Elsewhere { age: Duration },
}

/// A caller inside r2d2's `get`. Dropping it, as a panic does, takes it off the books.
pub(crate) struct Getting<'a> {
    books: &'a Books,
    place: Option<Place>,
}

enum Place {
    Reserved(Ticket),
    Waiting(Ask),
}

impl Books {
    pub(crate) fn new(ledger: Ledger, settings: Settings) -> Self {
        let books = Self { ledger, settings, handed_over: false.into(), state: Mutex::default() };
        books.recount_connects(&mut books.state.lock());
        books
    }

    /// `none_idle` tells what only r2d2 knows once the pool has been handed over.
    pub(crate) fn enter(&self, caller: Caller, none_idle: impl FnOnce() -> bool) -> Getting<'_> {
        let must_wait = self.handed_over.load(Relaxed) && none_idle();
        let state = &mut *self.state.lock();
        let place = if must_wait || state.idle.is_empty() {
            state.waiters += 1;
            Place::Waiting(self.ledger.ask(caller))
        } else {
            state.tickets += 1;
            self.reserve(state, state.tickets, caller);
            Place::Reserved(state.tickets)
        };
        self.recount_connects(state);
        Getting { books: self, place: Some(place) }
    }

    fn reserve(&self, state: &mut State, ticket: Ticket, caller: Caller) {
        let Some(mut slot) = state.idle.pop() else {
            return state.displaced.push((ticket, self.ledger.ask(caller)));
        };
        if self.settings.validates {
            slot.enter(Phase::Validating);
        }
        state.validating.push((ticket, slot, caller));
    }

    /// The slot of a connection that r2d2 has taken for a caller: `ticket`'s own, if it has one.
    fn take_slot(&self, state: &mut State, ticket: Option<Ticket>) -> Option<Slot> {
        let own = ticket.and_then(|ticket| state.reservation(ticket));
        let (ticket, slot, caller) = match own {
            Some(reservation) => reservation,
            None if state.idle.is_empty() => state.validating.pop()?,
            None => return state.idle.pop(),
        };
        self.reserve(state, ticket, caller);
        Some(slot)
    }

    /// r2d2 connects until it has its minimum idle and one for each waiter, as far as there is room.
    #[inline]
    fn recount_connects(&self, state: &mut State) {
        let room = self.settings.max_size.saturating_sub(state.connections.len());
        if room > 0 || !state.connecting.is_empty() {
            let wanted = self.settings.min_idle().max(state.waiters + state.displaced.len());
            let count = if state.failing { 0 } else { wanted.saturating_sub(state.idle.len()) };
            state.connecting.resize(&self.ledger, count.min(room));
        }
    }

    pub(crate) fn opened(&self, id: u64) {
        let state = &mut *self.state.lock();
        self.ledger.connected(state.connecting.end_oldest());
        state.failing = false;
        state.connections.insert(id, Connection::default());
        state.idle.push(self.ledger.slot(Phase::Idle));
        self.recount_connects(state);
    }

    pub(crate) fn connect_failed(&self, error: &str) {
        let state = &mut *self.state.lock();
        // A full pool does not connect: this is a health check of a pool that was handed over.
        if state.connections.len() < self.settings.max_size {
            state.failing = true;
            self.recount_connects(state);
            self.ledger.connect_failed(&error);
        }
    }

    pub(crate) fn closed(&self, id: u64, release: Release) {
        let state = &mut *self.state.lock();
        let borrower = state.connections.remove(&id).and_then(|connection| connection.borrower);
        let expired = |age| self.settings.max_lifetime.is_some_and(|lifetime| age >= lifetime);
        let (ticket, reason) = match (release, borrower) {
            (Release::FailedCheck(ticket), _) => (ticket, CloseReason::Broken),
            (Release::RefusedReturn, _) if std::thread::panicking() => (None, CloseReason::Dirty),
            (Release::RefusedReturn, Some(borrower)) => {
                self.ledger.dirty_return(borrower, Dirt::OpenTransaction, CLOSED);
                (None, CloseReason::Dirty)
            }
            (Release::RefusedReturn, None) => (None, CloseReason::Broken),
            (Release::Elsewhere { age }, _) if expired(age) => (None, CloseReason::Lifetime),
            (Release::Elsewhere { .. }, _) if self.handed_over.load(Relaxed) => {
                (None, CloseReason::Other)
            }
            (Release::Elsewhere { .. }, _) => (None, CloseReason::Idle),
        };
        drop(self.take_slot(state, ticket));
        self.ledger.closed(reason);
        self.recount_connects(state);
    }

    /// A checkout from the real pool, after it was handed over.
    pub(crate) fn lent_unseen(&self, id: u64) {
        let state = &mut *self.state.lock();
        if let Some(mut slot) = self.take_slot(state, None) {
            slot.enter(Phase::Untracked);
            state.connections.entry(id).or_default().out = Some(Out::Untracked(slot));
        }
        self.recount_connects(state);
    }

    pub(crate) fn given_back(&self, id: u64) {
        let state = &mut *self.state.lock();
        let Some(connection) = state.connections.get_mut(&id) else { return };
        let slot = match connection.out.take() {
            Some(Out::Held(checkout)) => {
                if self.settings.broken_means_transaction && std::thread::panicking() {
                    checkout.dirty(Dirt::Panicked, CLOSED);
                }
                checkout.give_back(Phase::Idle)
            }
            Some(Out::Untracked(mut slot)) => {
                connection.borrower = None;
                slot.enter(Phase::Idle);
                Some(slot)
            }
            // The real pool's `try_get` tells no handler, so its slot has stayed idle.
            None => return connection.borrower = None,
        };
        if let Some(slot) = slot {
            state.idle.push(slot);
        }
    }

    pub(crate) fn with_checkout(&self, id: u64, act: impl FnOnce(&Checkout)) {
        let state = self.state.lock();
        if let Some(Connection { out: Some(Out::Held(checkout)), .. }) = state.connections.get(&id)
        {
            act(checkout);
        }
    }
}

impl State {
    fn reservation(&mut self, ticket: Ticket) -> Option<(Ticket, Slot, Caller)> {
        let mut index = self.validating.len();
        while index > 0 {
            index -= 1;
            if self.validating[index].0 == ticket {
                return Some(self.validating.swap_remove(index));
            }
        }
        None
    }

    /// The ask of a caller that has no reservation.
    fn withdraw(&mut self, place: Place) -> Ask {
        match place {
            Place::Waiting(ask) => {
                self.waiters -= 1;
                ask
            }
            Place::Reserved(ticket) => {
                let index = self.displaced.iter().position(|(theirs, _)| *theirs == ticket);
                self.displaced.swap_remove(index.expect("a ticket is in one of two lists")).1
            }
        }
    }
}

impl Getting<'_> {
    pub(crate) fn ticket(&self) -> Option<Ticket> {
        match self.place {
            Some(Place::Reserved(ticket)) => Some(ticket),
            _ => None,
        }
    }

    /// It got a connection. Says whether that is the connection's first recorded checkout.
    pub(crate) fn granted(mut self, caller: &Caller, Got { id, took }: Got) -> bool {
        let books = self.books;
        let state = &mut *books.state.lock();
        let reservation = match self.place {
            Some(Place::Reserved(ticket)) => state.reservation(ticket),
            _ => None,
        };
        let checkout = match (reservation, self.place.take()) {
            (Some((_, slot, _)), _) if took < NOTICEABLE => slot.lend(*caller),
            (Some((_, slot, _)), _) => books.ledger.ask(*caller).granted_slot(slot),
            (None, place) => {
                let ask = state.withdraw(place.expect("kept until the call ends"));
                let slot = books.take_slot(state, None);
                books.recount_connects(state);
                ask.granted_slot(slot.unwrap_or_else(|| books.ledger.slot(Phase::Idle)))
            }
        };
        let Some(connection) = state.connections.get_mut(&id) else { return false };
        connection.out = Some(Out::Held(checkout));
        if books.settings.broken_means_transaction {
            connection.borrower = Some(*caller);
        }
        !std::mem::replace(&mut connection.tagged, true)
    }

    /// It got nothing. `end` is given its ask while the connects made for it still show.
    pub(crate) fn refused(mut self, end: impl FnOnce(Ask)) {
        self.leave(end);
    }

    fn leave(&mut self, end: impl FnOnce(Ask)) {
        let (books, ticket) = (self.books, self.ticket());
        let Some(place) = self.place.take() else { return };
        let mut state = books.state.lock();
        let ask = match ticket.and_then(|ticket| state.reservation(ticket)) {
            Some((_, mut slot, caller)) => {
                slot.enter(Phase::Idle);
                state.idle.push(slot);
                books.ledger.ask(caller)
            }
            None => state.withdraw(place),
        };
        drop(state);
        end(ask);
        books.recount_connects(&mut books.state.lock());
    }
}

impl Drop for Getting<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.place.is_some() {
            self.leave(drop);
        }
    }
}
