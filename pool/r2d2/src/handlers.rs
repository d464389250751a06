//! The handlers that tell the observer, and then call the user's.
//!
//! r2d2 runs them on the thread that caused the event, which is how they know whose event it is.

use std::{cell::Cell, error::Error, fmt, ptr, sync::Arc, thread};

use poolscope_instrument::text::displayed_chain;
use r2d2::{
    CustomizeConnection, HandleError, HandleEvent,
    event::{AcquireEvent, CheckinEvent, CheckoutEvent, ReleaseEvent, TimeoutEvent},
};

use crate::{
    getting::Taken,
    observer::{CallId, Observer, Release},
};

/// The recorded call that a thread is in.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    observer: *const Observer,
    call_id: Option<CallId>,
    /// It stands in for `try_get`, of which the user's handler hears nothing.
    silent: bool,
}

/// Apart, as the processor stalls on copying a value of which one part was just written.
struct Thread {
    call: Cell<Call>,
    /// What r2d2 said of the last recorded checkout.
    taken: Cell<Taken>,
}

thread_local! {
    static THREAD: Thread = const {
        let call = Call { observer: ptr::null(), call_id: None, silent: false };
        Thread { call: Cell::new(call), taken: Cell::new(Taken::NOTHING) }
    };
    /// The connection that this thread gave back last.
    static GIVEN_BACK: Cell<Option<u64>> = const { Cell::new(None) };
    /// Whether the error that r2d2 hands over next on this thread is the customizer's.
    static HAS_HOOK_FAILED: Cell<bool> = const { Cell::new(false) };
}

impl Call {
    #[inline]
    pub(crate) fn begin(observer: &Observer, call_id: Option<CallId>, silent: bool) -> Outer {
        Outer(THREAD.with(|thread| thread.call.replace(Call { observer, call_id, silent })))
    }

    fn on(observer: &Observer) -> Option<Self> {
        let call = THREAD.with(|thread| thread.call.get());
        ptr::eq(call.observer, observer).then_some(call)
    }
}

/// Puts back the call that was under way before: a manager or handler may use another pool.
pub(crate) struct Outer(Call);

impl Outer {
    /// What r2d2 said of the ending call's checkout, if it made one.
    #[inline]
    pub(crate) fn end(self) -> Taken {
        THREAD.with(|thread| thread.taken.get())
    }
}

impl Drop for Outer {
    #[inline]
    fn drop(&mut self) {
        THREAD.with(|thread| thread.call.set(self.0));
    }
}

pub(crate) struct Events {
    pub(crate) inner: Box<dyn HandleEvent>,
    pub(crate) observer: Arc<Observer>,
}

impl HandleEvent for Events {
    fn handle_acquire(&self, event: AcquireEvent) {
        self.observer.opened(event.connection_id());
        self.inner.handle_acquire(event);
    }

    fn handle_release(&self, event: ReleaseEvent) {
        let id = event.connection_id();
        let release = match Call::on(&self.observer) {
            Some(call) => Release::FailedCheck(call.call_id),
            None if GIVEN_BACK.get() == Some(id) => Release::RefusedReturn,
            None => Release::Elsewhere { age: event.age() },
        };
        self.observer.closed(id, release);
        self.inner.handle_release(event);
    }

    fn handle_checkout(&self, event: CheckoutEvent) {
        let id = event.connection_id();
        let taken = Taken::new(id, event.duration());
        THREAD.with(|thread| {
            let call = thread.call.get();
            if !ptr::eq(call.observer, &*self.observer) {
                self.observer.lent_unseen(id);
                return self.inner.handle_checkout(event);
            }
            if !call.silent {
                self.inner.handle_checkout(event);
            }
            // Last, as the user's handler may check out from another pool.
            thread.taken.set(taken);
        });
    }

    fn handle_timeout(&self, event: TimeoutEvent) {
        if !Call::on(&self.observer).is_some_and(|call| call.silent) {
            self.inner.handle_timeout(event);
        }
    }

    fn handle_checkin(&self, event: CheckinEvent) {
        let id = event.connection_id();
        self.observer.given_back(id);
        self.inner.handle_checkin(event);
        GIVEN_BACK.set(Some(id));
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

/// Tells a hook's error, which may have a value of its statement, from that of a connect.
pub(crate) struct Customizer<C, E>(pub(crate) Box<dyn CustomizeConnection<C, E>>);

impl<C: 'static, E: 'static> CustomizeConnection<C, E> for Customizer<C, E> {
    fn on_acquire(&self, connection: &mut C) -> Result<(), E> {
        self.0.on_acquire(connection).inspect_err(|_| HAS_HOOK_FAILED.set(true))
    }

    fn on_release(&self, connection: C) {
        self.0.on_release(connection);
    }
}

impl<C, E> fmt::Debug for Customizer<C, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

pub(crate) struct Errors<E> {
    pub(crate) inner: Box<dyn HandleError<E>>,
    pub(crate) observer: Arc<Observer>,
}

impl<E: Error + 'static> HandleError<E> for Errors<E> {
    fn handle_error(&self, error: E) {
        let hook = if HAS_HOOK_FAILED.take() { "`on_acquire` failed: " } else { "" };
        // Health checks fail on a caller's thread, and connects on a worker's.
        let on_worker = || thread::current().name().is_some_and(|n| n.starts_with("r2d2-worker-"));
        if Call::on(&self.observer).is_none()
            && (!self.observer.settings.own_workers || on_worker())
        {
            self.observer.connect_failed(&format!("{hook}{}", displayed_chain(&error)));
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
