//! The futures that poll no other, each poll of which is noted for the holds that its task may have.

use std::{
    cell::Cell,
    task::{Context, Poll, Waker},
};

use poolscope_instrument::{
    follow::{self, Leaf, Lock},
    recorder::Gate,
};

use crate::call::Call;

thread_local!(static IS_SERVERS_OWN: Cell<bool> = const { Cell::new(false) });

/// Polls a leaf of this `kind`. `id` is that of the task which it awaits, or of the pool that opened its socket.
#[inline(always)]
pub fn leaf<T>(
    kind: Leaf,
    id: u64,
    context: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
) -> Poll<T> {
    let polled = poll(context);
    if follow::is_on() {
        note(Some(kind), id, context.waker(), polled.is_pending());
    }
    polled
}

/// Lives in the semaphore that each of Tokio's locks and bounded channels has inside.
#[derive(Debug)]
pub struct Semaphore {
    lock: Lock,
    /// It may also be a pool's gate.
    pub gate: Gate,
}

impl Semaphore {
    /// For one that the caller's caller is making.
    #[inline]
    #[track_caller]
    pub const fn new(permits: usize) -> Self {
        Self { lock: Lock::new(permits), gate: Gate::new(permits) }
    }

    /// As [`leaf`], for the `future` at this address, which wants `permits`.
    #[inline(always)]
    pub fn acquires<E>(
        &self,
        (future, permits): (usize, usize),
        context: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<Result<(), E>>,
    ) -> Poll<Result<(), E>> {
        let polled = poll(context);
        if follow::is_on() {
            note(self.lock.leaf(), 0, context.waker(), polled.is_pending());
            if matches!(polled, Poll::Ready(Ok(()))) {
                self.taken(permits, Some(context.waker()));
            }
        }
        if self.gate.is_watched() && !is_acquiring() {
            match polled {
                Poll::Pending => self.gate.waits(future, context.waker()),
                Poll::Ready(_) => self.gate.passes(future),
            }
        }
        polled
    }

    /// The current task has got `permits`. It has no `waker` if it only tried.
    #[inline]
    pub fn taken(&self, permits: usize, waker: Option<&Waker>) {
        if follow::is_on() && !is_acquiring() {
            self.lock.taken(permits, waker);
        }
    }

    /// The current task gives permits back.
    #[inline]
    pub fn released(&self) {
        self.lock.released();
        self.gate.released();
    }
}

/// An acquire counts as one step, whatever the pool waits on and locks for it.
fn is_acquiring() -> bool {
    Call::with_current(|call| call.is_some())
}

#[inline(never)]
fn note(kind: Option<Leaf>, id: u64, waker: &Waker, is_pending: bool) {
    if !IS_SERVERS_OWN.get() {
        follow::polled(kind.filter(|_| !is_acquiring()), id, waker, is_pending);
    }
}

/// While it lives, this thread works on a web server's socket and timers, in the task of a handler.
///
/// The rules would tell those from the handler's too, but only by reading the program's symbols.
#[derive(Debug)]
pub struct ServersOwn(bool);

impl ServersOwn {
    /// For a function that is not `async`.
    #[inline]
    pub fn begin() -> Self {
        Self(IS_SERVERS_OWN.replace(true))
    }
}

impl Drop for ServersOwn {
    #[inline]
    fn drop(&mut self) {
        IS_SERVERS_OWN.set(self.0);
    }
}
