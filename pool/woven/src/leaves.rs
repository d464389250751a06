//! The futures that poll no other, each poll of which is noted for the holds that its task may have.

use std::{
    cell::Cell,
    task::{Context, Poll, Waker},
};

use poolscope_instrument::follow::{self, Leaf, Lock};

use crate::attempt::Attempt;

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

/// The same for a wait for `permits` of a semaphore.
#[inline(always)]
pub fn acquires<E>(
    lock: &Lock,
    permits: usize,
    context: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<Result<(), E>>,
) -> Poll<Result<(), E>> {
    let polled = poll(context);
    if follow::is_on() {
        note(lock.leaf(), 0, context.waker(), polled.is_pending());
        if matches!(polled, Poll::Ready(Ok(()))) {
            taken(lock, permits, Some(context.waker()));
        }
    }
    polled
}

/// The current task has got `permits` of a semaphore. It has no `waker` if it only tried.
#[inline]
pub fn taken(lock: &Lock, permits: usize, waker: Option<&Waker>) {
    if follow::is_on() && !is_acquiring() {
        lock.taken(permits, waker);
    }
}

/// An acquire counts as one step, whatever the pool waits on and locks for it.
fn is_acquiring() -> bool {
    Attempt::with_current(|attempt| attempt.is_some())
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
