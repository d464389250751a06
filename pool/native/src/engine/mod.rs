//! The pool's moving parts: it feeds events to the [`State`] and carries out its decisions.

mod clock;
mod closing;
mod errand;
mod giving_back;
mod inspecting;
mod maintainer;
mod opening;
pub(crate) mod runtime;
mod waiting;

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Once},
};

use poolscope_instrument::{
    model::Phase,
    recorder::{self, Checkout, Location, Lock, PoolSpec, Recorder, Slot},
};
use tokio::sync::{Notify, watch};

use self::clock::Clock;
pub(crate) use self::{
    giving_back::Parting,
    waiting::{Entry, Patience, Wait},
};
use crate::{
    Error, Manager, Settings,
    state::{self, Action, Span, State, Time, Todo},
};

/// A connection and its entry in the ledger: a slot in the pool, or a loan while it is out.
pub(crate) struct Link<M: Manager> {
    pub(crate) connection: M::Connection,
    pub(crate) slot: Option<Slot>,
    pub(crate) loan: Option<Loan<M>>,
}

/// What a holder has besides the connection.
pub(crate) struct Loan<M: Manager> {
    pub(crate) engine: Arc<Engine<M>>,
    pub(crate) checkout: Checkout,
    pub(crate) parting: Parting,
}

impl<M: Manager> Link<M> {
    fn enter(&mut self, phase: Phase) {
        if let Some(slot) = &mut self.slot {
            slot.enter(phase);
        }
    }
}

type Failure<M> = Box<Error<<M as Manager>::Error>>;
type StateOf<M> = State<Link<M>, Failure<M>>;
pub(crate) type Member<M> = Box<state::Member<Link<M>>>;
pub(crate) type Outcome<M> = state::Outcome<Link<M>, Failure<M>>;

/// What a pool's handles, guards and tasks share.
pub(crate) struct Engine<M: Manager> {
    /// The only lock. Nothing foreign runs under it, not even a destructor.
    pub(crate) state: Lock<StateOf<M>>,
    pub(crate) manager: M,
    pub(crate) recorder: Recorder,
    pub(crate) clock: Clock,
    /// As built. The sizes in force are in `state`.
    pub(crate) settings: Settings,
    /// The acquire timeout, ready for the checkout path.
    patience: Span,
    closed: watch::Sender<bool>,
    drained: Notify,
    inspector: Once,
}

impl<M: Manager> Engine<M> {
    pub(crate) fn start(manager: M, settings: Settings, built_at: Location) -> Arc<Self> {
        let limits = settings.limits();
        let spec = PoolSpec {
            library: "poolscope",
            name: settings.name.clone(),
            target: manager.target(),
            max: settings.max_size,
            min: limits.min,
            max_idle: settings.max_idle,
            hold_threshold: settings.hold_threshold,
            runtime_bound: manager.is_runtime_bound(),
        };
        let recorder = if recorder::recording(true) { Recorder::new } else { Recorder::unlisted };
        let engine = Arc::new(Self {
            state: Lock::new(State::new(limits)),
            manager,
            recorder: recorder(spec, built_at),
            clock: Clock::new(),
            patience: settings.acquire_timeout.into(),
            settings,
            closed: watch::Sender::new(false),
            drained: Notify::new(),
            inspector: Once::new(),
        });
        // An empty pool starts nothing, so it can be built before the application's runtime.
        if let initial @ 1.. = engine.settings.first_connections() {
            engine.update(|state, todo| state.start(initial, todo));
        }
        engine
    }

    /// Runs one critical section, then does what it decided.
    #[inline(always)]
    pub(crate) fn update<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut StateOf<M>, &mut Todo<Link<M>>) -> R,
    ) -> R {
        let mut todo = Todo::new();
        let result = change(&mut self.state.lock(), &mut todo);
        self.carry_out(todo);
        result
    }

    #[inline(always)]
    fn carry_out(self: &Arc<Self>, todo: Todo<Link<M>>) {
        if let Some(waker) = todo.wake {
            waker.wake();
        }
        if let Some(actions) = todo.actions {
            self.perform(actions);
        }
    }

    /// As [`Self::update`], for a change that needs the time.
    pub(crate) fn update_now<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut StateOf<M>, Time, &mut Todo<Link<M>>) -> R,
    ) -> R {
        let now = self.clock.now();
        self.update(|state, todo| change(state, now, todo))
    }

    #[cold]
    fn perform(self: &Arc<Self>, actions: Vec<Action<Link<M>>>) {
        self.clock.notice_test_time();
        for action in actions {
            match action {
                Action::Wake(waker) => waker.wake(),
                Action::Connect(errand, generation) => self.spawn_connect(errand, generation),
                Action::Validate(errand, member) => self.spawn_validation(errand, member),
                Action::Close(member, reason) => self.close_link(member.payload, reason),
                Action::StartAlarm => self.spawn_alarm(),
                Action::StartMaintainer => self.spawn_maintainer(),
                Action::Drained => self.drained.notify_waiters(),
            }
        }
    }

    /// Asks the manager, and takes its panic for a yes.
    #[inline]
    pub(crate) fn is_broken(&self, connection: &mut M::Connection) -> bool {
        catch_unwind(AssertUnwindSafe(|| self.manager.is_broken(connection))).unwrap_or(true)
    }

    /// Ends when the pool is closed or gone, and does not keep it alive.
    fn until_closed(&self) -> impl Future<Output = ()> + use<M> {
        let mut closed = self.closed.subscribe();
        async move { drop(closed.wait_for(|closed| *closed).await) }
    }
}
