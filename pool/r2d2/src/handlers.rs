//! The handlers that keep the books, and then call the user's.
//!
//! r2d2 runs them on the thread that caused the event, which is how they know whose event it is.

use std::{cell::Cell, error::Error, fmt, ptr, sync::Arc, thread};

use poolscope_instrument::drop_in::error_chain;
use r2d2::{
    HandleError, HandleEvent,
    event::{AcquireEvent, CheckinEvent, CheckoutEvent, ReleaseEvent, TimeoutEvent},
};

use crate::{
    books::{Books, Release, Ticket},
    getting::Got,
};

/// The recorded call that a thread is in.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    books: *const Books,
    ticket: Option<Ticket>,
    /// It stands in for `try_get`, of which the user's handler hears nothing.
    silent: bool,
}

/// Apart, as the processor stalls on copying a value of which one part was just written.
struct Thread {
    call: Cell<Call>,
    /// What r2d2 said of the last recorded checkout.
    got: Cell<Got>,
}

thread_local! {
    static THREAD: Thread = const {
        let call = Call { books: ptr::null(), ticket: None, silent: false };
        Thread { call: Cell::new(call), got: Cell::new(Got::NOTHING) }
    };
    /// The connection that this thread gave back last.
    static GIVEN_BACK: Cell<Option<u64>> = const { Cell::new(None) };
}

impl Call {
    #[inline(always)]
    pub(crate) fn begin(books: &Books, ticket: Option<Ticket>, silent: bool) -> Outer {
        Outer(THREAD.with(|thread| thread.call.replace(Call { books, ticket, silent })))
    }

    fn on(books: &Books) -> Option<Self> {
        let call = THREAD.with(|thread| thread.call.get());
        if ptr::eq(call.books, books) { Some(call) } else { None }
    }
}

/// Puts back the call that was under way before: a manager or handler may use another pool.
pub(crate) struct Outer(Call);

impl Outer {
    /// What r2d2 said of the ending call's checkout, if it made one.
    #[inline(always)]
    pub(crate) fn end(self) -> Got {
        let got = THREAD.with(|thread| {
            thread.call.set(self.0);
            thread.got.get()
        });
        std::mem::forget(self);
        got
    }
}

impl Drop for Outer {
    fn drop(&mut self) {
        THREAD.with(|thread| thread.call.set(self.0));
    }
}

pub(crate) struct Events {
    pub(crate) inner: Box<dyn HandleEvent>,
    pub(crate) books: Arc<Books>,
}

impl HandleEvent for Events {
    fn handle_acquire(&self, event: AcquireEvent) {
        self.books.opened(event.connection_id());
        self.inner.handle_acquire(event);
    }

    fn handle_release(&self, event: ReleaseEvent) {
        let id = event.connection_id();
        let release = match Call::on(&self.books) {
            Some(call) => Release::FailedCheck(call.ticket),
            None if GIVEN_BACK.get() == Some(id) => Release::RefusedReturn,
            None => Release::Elsewhere { age: event.age() },
        };
        self.books.closed(id, release);
        self.inner.handle_release(event);
    }

    fn handle_checkout(&self, event: CheckoutEvent) {
        let id = event.connection_id();
        let got = Got::new(id, event.duration());
        THREAD.with(|thread| {
            let call = thread.call.get();
            if !ptr::eq(call.books, &*self.books) {
                self.books.lent_unseen(id);
                return self.inner.handle_checkout(event);
            }
            if !call.silent {
                self.inner.handle_checkout(event);
            }
            // Last, as the user's handler may check out from another pool.
            thread.got.set(got);
        });
    }

    fn handle_timeout(&self, event: TimeoutEvent) {
        if !Call::on(&self.books).is_some_and(|call| call.silent) {
            self.inner.handle_timeout(event);
        }
    }

    fn handle_checkin(&self, event: CheckinEvent) {
        let id = event.connection_id();
        self.books.given_back(id);
        self.inner.handle_checkin(event);
        GIVEN_BACK.with(|cell| cell.set(Some(id)));
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

pub(crate) struct Errors<E> {
    pub(crate) inner: Box<dyn HandleError<E>>,
    pub(crate) books: Arc<Books>,
}

impl<E: Error + 'static> HandleError<E> for Errors<E> {
    fn handle_error(&self, error: E) {
        // Health checks fail on a caller's thread, and connects on a worker's.
        let on_worker = || thread::current().name().is_some_and(|n| n.starts_with("r2d2-worker-"));
        if Call::on(&self.books).is_none() && (!self.books.settings.own_workers || on_worker()) {
            self.books.connect_failed(&error_chain(&error));
        }
        GIVEN_BACK.set(None);
        self.inner.handle_error(error);
    }
}

impl<E> fmt::Debug for Errors<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
