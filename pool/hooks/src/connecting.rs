//! A connection that is being opened, through all its retries.

use std::{
    cell::RefCell,
    fmt, mem,
    pin::Pin,
    sync::{Arc, Mutex, PoisonError},
    task::{Context, Poll},
};

use poolscope_instrument::{
    model::Phase,
    recorder::{Moment, Recorder, Slot, Statements},
    server::{self, Dialogue, Login, Server},
};

use crate::{
    auto_traits::state_auto_traits, call::Call, foreign::error_text, target::Target, ticket::Ticket,
};

/// Counts a connecting slot until it is [`done`](Self::done) or dropped.
#[derive(Default)]
pub struct Connecting(Option<(Recorder, Slot)>, NewConnection);

/// What a pool wants to hear from the driver that connects for it.
#[derive(Clone, Default)]
struct NewConnection {
    statements: Statements,
    /// Its id, or zero.
    pool: u64,
    /// The pool, if it does not know where it connects.
    untargeted: Option<Recorder>,
    is_debug_build: bool,
    /// `None` unless a pool is connecting.
    session: Option<Arc<Mutex<Session>>>,
}

/// What the driver has told of the session that it is opening.
#[derive(Default)]
struct Session {
    id: Option<(Server, i64)>,
    is_encrypted: bool,
    login: Option<Login>,
}

impl NewConnection {
    fn with_session<T>(&self, visit: impl FnOnce(&mut Session) -> T) -> Option<T> {
        Some(visit(&mut self.session.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

thread_local!(static NEW_CONNECTION: RefCell<NewConnection> = RefCell::default());

impl NewConnection {
    fn around<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(NewConnection);

        impl Drop for Restore {
            fn drop(&mut self) {
                let _ = NEW_CONNECTION.try_with(|cell| cell.replace(mem::take(&mut self.0)));
            }
        }

        let outer = NEW_CONNECTION.try_with(|cell| cell.replace(self.clone()));
        let _outer = Restore(outer.unwrap_or_default());
        work()
    }
}

fn new_connection() -> NewConnection {
    NEW_CONNECTION.try_with(|cell| cell.borrow().clone()).unwrap_or_default()
}

/// For a driver that is making a connection: where to keep its statements, if a pool has asked for it.
pub fn statements_of_new_connection() -> Statements {
    new_connection().statements
}

/// For a new socket: the id of the pool that is opening it, or zero.
pub fn pool_that_connects() -> u64 {
    NEW_CONNECTION.try_with(|cell| cell.borrow().pool).unwrap_or(0)
}

/// Lets `connect` run on another thread for the pool that is connecting on this one.
pub fn in_this_connect<T>(connect: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let new = new_connection();
    move || new.around(connect)
}

/// For a driver that is making a connection: tells where to, if a pool has asked for it.
pub fn connects_to(target: impl FnOnce() -> Target) {
    if let Some(recorder) = new_connection().untargeted
        && let Some(target) = target().into_text()
    {
        recorder.learn_target(&target);
    }
}

/// For a driver that is making a connection: the id that its `server` has given the session.
pub fn session_is(server: Server, id: i64) {
    server::announce(id);
    new_connection().with_session(|session| session.id = Some((server, id)));
}

/// For a driver that is making a connection: it has begun TLS.
pub fn link_is_encrypted() {
    new_connection().with_session(|session| session.is_encrypted = true);
}

/// Whether a pool is connecting, and nobody has called [`link_is_encrypted`].
pub fn is_link_plain() -> bool {
    new_connection().with_session(|session| !session.is_encrypted).unwrap_or(false)
}

/// For a driver that is making a connection: how to make another like it, with the `settings` of this one.
///
/// The first to say so counts.
pub fn can_log_in<S: Clone + Send + Sync + 'static, F: Future<Output = ()> + 'static>(
    settings: impl FnOnce() -> S,
    login: fn(S, Dialogue) -> F,
) {
    let new = new_connection();
    if new.with_session(|session| session.login.is_none()) == Some(true) {
        let settings = settings();
        let login: Login = Arc::new(move |dialogue| Box::pin(login(settings.clone(), dialogue)));
        new.with_session(|session| session.login = Some(login));
    }
}

state_auto_traits!(Connecting: Option<(Recorder, Slot)>, NewConnection);

impl Connecting {
    /// `is_target_pending` if the pool wants the driver to tell where it connects.
    pub(crate) fn begin(
        recorder: Option<&Recorder>,
        is_target_pending: bool,
        is_debug_build: bool,
    ) -> Self {
        Call::note(Phase::Connecting);
        let counted = recorder.map(|it| (it.clone(), it.slot(Phase::Connecting)));
        let statements = recorder.map(Recorder::statements).unwrap_or_default();
        counted.iter().for_each(|(_, slot)| slot.set_statements(statements.clone()));
        let untargeted = recorder.filter(|_| is_target_pending).cloned();
        let (pool, session) = (recorder.map_or(0, Recorder::id), recorder.map(|_| Arc::default()));
        Self(counted, NewConnection { statements, pool, untargeted, is_debug_build, session })
    }

    /// One try failed, or the hook that was running. The library may try again.
    pub fn failed<E>(&self, error: &E) {
        if let Some((recorder, slot)) = &self.0 {
            let hook = slot.hook().map(|hook| format!("`{hook}` failed: ")).unwrap_or_default();
            slot.set_hook(None);
            let _earlier = self.1.with_session(mem::take);
            recorder.connect_failed(&(hook + &error_text(error)));
        }
    }

    /// The application's `hook`, which runs on each new connection, begins.
    pub fn in_hook(&self, hook: &'static str) {
        self.0.iter().for_each(|(_, slot)| slot.set_hook(Some(hook)));
    }

    /// Runs a driver's `connect`, and notes its error.
    pub fn run<T, E>(&self, connect: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        self.1.around(connect).inspect_err(|error| self.failed(error))
    }

    /// The same for one that is a future.
    pub fn watch<F>(&self, connect: F) -> Watch<'_, F> {
        Watch { connecting: self, connect: Box::pin(connect) }
    }

    /// The connection is open, and ready for use. Its slot goes on in `phase`.
    pub fn done(&mut self, phase: Phase) -> Ticket {
        let Some((recorder, mut slot)) = self.0.take() else { return Ticket::default() };
        recorder.connected(Some(Moment::now().since(slot.since())));
        if let Some(Session { id: Some((server, id)), login, .. }) = self.1.with_session(mem::take)
        {
            slot.set_session(id);
            recorder.opened_session(server, id, login, self.1.is_debug_build);
        }
        slot.set_hook(None);
        slot.enter(phase);
        Ticket::of(slot, mem::take(&mut self.1).statements)
    }
}

#[allow(missing_debug_implementations)]
pub struct Watch<'a, F> {
    connecting: &'a Connecting,
    /// Boxed for the reason that [`Pool::acquire`] gives.
    connect: Pin<Box<F>>,
}

impl<T, E, F: Future<Output = Result<T, E>>> Future for Watch<'_, F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.get_mut();
        let poll = this.connecting.1.around(|| this.connect.as_mut().poll(context));
        poll.map(|result| result.inspect_err(|error| this.connecting.failed(error)))
    }
}

impl Drop for Connecting {
    fn drop(&mut self) {
        if let Some((_, slot)) = mem::take(&mut self.0) {
            Call::release(slot);
        }
    }
}

impl fmt::Debug for Connecting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
