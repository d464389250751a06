//! Follows one `get`.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use poolscope_instrument::ledger::{Ask, Caller};

use crate::{
    books::{Books, Reservation, State, Ticket},
    connections::Use,
};

/// What r2d2 says of a checkout.
#[derive(Clone, Copy)]
pub(crate) struct Got {
    pub(crate) id: u64,
    /// Whether it took long enough to have asked a server, and so is worth a wait time.
    was_slow: bool,
}

impl Got {
    pub(crate) const NOTHING: Self = Self { id: 0, was_slow: false };

    #[inline(always)]
    pub(crate) fn new(id: u64, took: Duration) -> Self {
        Self { id, was_slow: took.as_secs() > 0 || took.subsec_nanos() > 20_000 }
    }
}

/// A caller inside r2d2's `get`. Dropping it, as a panic does, takes it off the books.
///
/// Until the call ends it has either a ticket or an ask.
pub(crate) struct Getting<'a> {
    books: &'a Books,
    pub(crate) ticket: Option<Ticket>,
    ask: Option<Ask>,
}

impl<'a> Getting<'a> {
    #[inline(always)]
    pub(crate) fn new(books: &'a Books) -> Self {
        Self { books, ticket: None, ask: None }
    }

    /// `none_idle` tells what only r2d2 knows once the pool has been handed over.
    #[inline(always)]
    pub(crate) fn enter(&mut self, caller: &Caller, none_idle: impl FnOnce() -> bool) {
        let must_wait = self.books.handed_over.load(Relaxed) && none_idle();
        let state = &mut *self.books.state.lock();
        if must_wait || state.idle == 0 {
            self.ask = Some(self.books.ask(state, caller));
        } else {
            state.idle -= 1;
            state.last_ticket += 1;
            let ticket = state.last_ticket;
            state.reserved.push(Reservation { ticket, caller: *caller, slot: None });
            self.ticket = Some(ticket);
            self.books.recount_connects(state);
        }
    }

    /// It got a connection. Says whether that is the connection's first recorded checkout.
    pub(crate) fn granted(&mut self, caller: &Caller, got: Got) -> bool {
        let books = self.books;
        let state = &mut *books.state.lock();
        let checkout = if !self.end_reservation(state) {
            let ask = self.withdraw(state);
            books.take_connection(state, None);
            books.recount_connects(state);
            ask.granted()
        } else if got.was_slow {
            books.ledger.grant_late(caller)
        } else {
            books.ledger.grant(caller)
        };
        let Some(connection) = state.connections.find(got.id) else { return false };
        connection.used = Use::Held(checkout);
        if books.settings.broken_means_transaction {
            connection.borrower = Some(*caller);
        }
        let is_first = !connection.tagged;
        connection.tagged = true;
        is_first
    }

    /// It got nothing. `end` is given its ask while the connects made for it still show.
    pub(crate) fn refused(&mut self, end: impl FnOnce(Ask)) {
        let books = self.books;
        let mut state = books.state.lock();
        let ask = match self.ticket.and_then(|ticket| state.reservation(ticket)) {
            Some(reservation) => {
                (self.ticket, state.idle) = (None, state.idle + 1);
                books.ledger.ask(&reservation.caller)
            }
            None => self.withdraw(&mut state),
        };
        drop(state);
        end(ask);
        books.recount_connects(&mut books.state.lock());
    }

    /// False if it has none.
    #[inline(always)]
    fn end_reservation(&mut self, state: &mut State) -> bool {
        let Some(ticket) = self.ticket else { return false };
        if let [earlier @ .., newest] = state.reserved.as_slice()
            && newest.ticket == ticket
        {
            state.reserved.truncate(earlier.len());
        } else if state.reservation(ticket).is_none() {
            return false;
        }
        self.ticket = None;
        true
    }

    /// The ask of a caller that has no reservation.
    fn withdraw(&mut self, state: &mut State) -> Ask {
        state.waiters -= 1;
        if let Some(ask) = self.ask.take() {
            return ask;
        }
        let ticket = self.ticket.take();
        let index = state.displaced.iter().position(|(theirs, _)| Some(*theirs) == ticket);
        state.displaced.swap_remove(index.expect("a ticket is reserved or displaced")).1
    }
}

impl Drop for Getting<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if !matches!((&self.ticket, &self.ask), (None, None)) {
            self.refused(drop);
        }
    }
}
