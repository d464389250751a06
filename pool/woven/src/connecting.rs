//! A connection that is being opened, through all its retries.

use std::{
    cell::Cell,
    fmt, mem,
    panic::{RefUnwindSafe, UnwindSafe},
    pin::Pin,
    task::{Context, Poll},
};

use pin_project_lite::pin_project;
use poolscope_instrument::{
    model::Phase,
    recorder::{Moment, Recorder, Slot, Statements},
};

use crate::{attempt::Attempt, foreign::error_text, pool::Pool, ticket::Ticket};

/// Counts a connecting slot until it is [`done`](Self::done) or dropped.
#[derive(Default)]
pub struct Connecting(Option<(Recorder, Slot)>, Statements);

thread_local!(static NEW_CONNECTION: Cell<Option<Statements>> = const { Cell::new(None) });

/// For a driver that is making a connection: where to keep its statements, if a pool has asked for it.
pub fn statements_of_new_connection() -> Statements {
    let copy =
        |cell: &Cell<Option<Statements>>| cell.take().inspect(|it| cell.set(Some(it.clone())));
    NEW_CONNECTION.try_with(copy).ok().flatten().unwrap_or_default()
}

impl UnwindSafe for Connecting {}
impl RefUnwindSafe for Connecting {}

impl Pool {
    /// The library has set a slot aside for a new connection.
    pub fn connecting(&self) -> Connecting {
        Attempt::note(Phase::Connecting);
        let counted = self.recorder().map(|it| (it.clone(), it.slot(Phase::Connecting)));
        let statements = if counted.is_some() { Statements::kept() } else { Statements::default() };
        counted.iter().for_each(|(_, slot)| slot.set_statements(statements.clone()));
        Connecting(counted, statements)
    }
}

impl Connecting {
    /// One try failed. The library may try again.
    fn failed<E>(&self, error: &E) {
        if let Some((recorder, slot)) = &self.0 {
            slot.set_hook(None);
            recorder.connect_failed(&error_text(error));
        }
    }

    /// The application's `hook`, which runs on each new connection, begins.
    pub fn in_hook(&self, hook: &'static str) {
        self.0.iter().for_each(|(_, slot)| slot.set_hook(Some(hook)));
    }

    /// That hook has failed.
    pub fn hook_failed<E>(&self, hook: &str, error: &E) {
        if let Some((recorder, slot)) = &self.0 {
            slot.set_hook(None);
            recorder.connect_failed(&format_args!("`{hook}` failed: {}", error_text(error)));
        }
    }

    /// Runs a driver's `connect`, and notes its error.
    pub fn run<T, E>(&self, connect: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        self.around(connect).inspect_err(|error| self.failed(error))
    }

    fn around<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Statements>);

        impl Drop for Restore {
            fn drop(&mut self) {
                let _ = NEW_CONNECTION.try_with(|cell| cell.set(self.0.take()));
            }
        }

        let _outer = Restore(
            NEW_CONNECTION.try_with(|cell| cell.replace(Some(self.1.clone()))).ok().flatten(),
        );
        work()
    }

    /// The same for one that is a future.
    pub fn watch<F>(&self, connect: F) -> Watch<'_, F> {
        Watch { connecting: self, connect }
    }

    /// The connection is open, and ready for use. Its slot goes on in `phase`.
    pub fn done(&mut self, phase: Phase) -> Ticket {
        let Some((recorder, mut slot)) = self.0.take() else { return Ticket::default() };
        recorder.connected(Some(Moment::now().since(slot.since())));
        slot.set_hook(None);
        slot.enter(phase);
        Ticket::of(slot, mem::take(&mut self.1))
    }
}

pin_project! {
    #[allow(missing_debug_implementations)]
    pub struct Watch<'a, F> {
        connecting: &'a Connecting,
        #[pin]
        connect: F,
    }
}

impl<T, E, F: Future<Output = Result<T, E>>> Future for Watch<'_, F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let poll = this.connecting.around(|| this.connect.poll(context));
        poll.map(|result| result.inspect_err(|error| this.connecting.failed(error)))
    }
}

impl Drop for Connecting {
    fn drop(&mut self) {
        if let Some((_, slot)) = mem::take(&mut self.0) {
            Attempt::release(slot);
        }
    }
}

impl fmt::Debug for Connecting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
