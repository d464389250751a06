//! What a pool's handles, guards and tasks share.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    pin::pin,
    sync::{Arc, Once},
};

use futures_util::future::{Either, select};
use poolscope_instrument::{
    model::{CloseReason, Phase},
    recorder::{self, Checkout, Location, PoolSpec, Recorder, Slot},
    sync::Near,
    text::target,
};
use tokio::sync::{Notify, watch};

use super::clock::Clock;
use crate::{
    Error, Manager, Settings,
    state::{self, Action, Actions, Nanos, SharedState, State, Time},
};

/// A member's connection and its guard in the ledger: a slot, or a hold while it is out.
pub(crate) struct Contents<M: Manager> {
    pub(crate) connection: M::Connection,
    pub(crate) slot: Option<Slot>,
    pub(crate) hold: Option<Hold<M>>,
}

/// What a holder has besides the connection.
pub(crate) struct Hold<M: Manager> {
    pub(crate) engine: Near<Engine<M>>,
    pub(crate) checkout: Checkout,
    pub(crate) on_return: OnReturn,
}

/// What a holder wants done with its connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnReturn {
    Reuse,
    /// A transaction helper was cancelled. Rolling back is then the plan, and no finding.
    RollBack,
    Close(CloseReason),
}

impl<M: Manager> Contents<M> {
    pub(super) fn enter(&mut self, phase: Phase) {
        if let Some(slot) = &mut self.slot {
            slot.enter(phase);
        }
    }
}

pub(super) type Failure<M> = Box<Error<<M as Manager>::Error>>;
pub(super) type StateOf<M> = State<Contents<M>, Failure<M>>;
pub(crate) type Member<M> = Box<state::Member<Contents<M>>>;
pub(crate) type Outcome<M> = state::Outcome<Contents<M>, Failure<M>>;

pub(crate) struct Engine<M: Manager> {
    /// Nothing foreign runs under its locks, not even a destructor.
    pub(crate) state: SharedState<Contents<M>, Failure<M>>,
    pub(crate) manager: M,
    pub(crate) recorder: Recorder,
    pub(crate) clock: Clock,
    /// As built. The sizes in force are in `state`.
    pub(crate) settings: Settings,
    /// The acquire timeout, ready for the checkout path.
    pub(super) wait_limit: Nanos,
    pub(super) closed: watch::Sender<bool>,
    pub(super) drained: Notify,
    pub(super) inspector: Once,
}

impl<M: Manager> Engine<M> {
    pub(crate) fn start(manager: M, settings: Settings, built_at: Location) -> Arc<Self> {
        let limits = settings.limits();
        let spec = PoolSpec {
            library: "poolscope",
            name: settings.name.clone(),
            target: manager.target().as_deref().and_then(target::of_description),
            max: settings.max_size,
            min: limits.min,
            max_idle: settings.max_idle,
            hold_threshold: settings.hold_threshold,
            runtime_bound: manager.is_runtime_bound(),
            checks_by_itself: true,
            ..PoolSpec::default()
        };
        let recorder = if recorder::recording(true) { Recorder::new } else { Recorder::unlisted };
        let engine = Arc::new(Self {
            state: SharedState::new(State::new(limits)),
            manager,
            recorder: recorder(spec, built_at),
            clock: Clock::new(),
            wait_limit: settings.acquire_timeout.into(),
            settings,
            closed: watch::Sender::new(false),
            drained: Notify::new(),
            inspector: Once::new(),
        });
        // An empty pool starts nothing, so it can be built before the application's runtime.
        if let initial @ 1.. = engine.settings.first_connections() {
            engine.update(|state, actions| state.start(initial, actions));
        }
        engine
    }

    /// Runs one critical section, then does what it decided.
    #[inline]
    pub(crate) fn update<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut StateOf<M>, &mut Actions<Contents<M>>) -> R,
    ) -> R {
        let mut actions = Actions::new();
        let result = change(&mut self.state.lock(), &mut actions);
        self.carry_out(actions);
        result
    }

    #[inline]
    pub(super) fn carry_out(self: &Arc<Self>, actions: Actions<Contents<M>>) {
        if let Some(waker) = actions.first_wake {
            waker.wake();
        }
        if !actions.others.is_empty() {
            self.perform(actions.others);
        }
    }

    /// As [`Self::update`], for a change that needs the time.
    pub(crate) fn update_now<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut StateOf<M>, Time, &mut Actions<Contents<M>>) -> R,
    ) -> R {
        let now = self.clock.now();
        self.update(|state, actions| change(state, now, actions))
    }

    #[cold]
    fn perform(self: &Arc<Self>, actions: Vec<Action<Contents<M>>>) {
        self.clock.notice_test_time();
        for action in actions {
            match action {
                Action::Wake(waker) => waker.wake(),
                Action::Connect(job, generation) => self.spawn_connect(job, generation),
                Action::Validate(job, member) => self.spawn_validation(job, member),
                Action::Close(member, reason) => self.close_member(member.contents, reason),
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

    /// Gives an idle connection back, or closes it if it has died meanwhile.
    #[inline]
    pub(crate) fn unless_broken(self: &Arc<Self>, mut member: Member<M>) -> Option<Member<M>> {
        if !self.is_broken(&mut member.contents.connection) {
            return Some(member);
        }
        self.update(|state, actions| {
            state.distrust_idle();
            state.retire(member, CloseReason::Broken, actions);
        });
        None
    }

    /// Ends when the pool is closed or gone, and does not keep it alive.
    pub(super) fn until_closed(&self) -> impl Future<Output = ()> + use<M> {
        let mut closed = self.closed.subscribe();
        async move { drop(closed.wait_for(|closed| *closed).await) }
    }

    pub(super) async fn unless_closed<F: Future>(&self, work: F) -> Option<F::Output> {
        match select(pin!(work), pin!(self.until_closed())).await {
            Either::Left((output, _)) => Some(output),
            Either::Right(_) => None,
        }
    }
}
