//! Loom runs callers, holders, errands and the maintainer against the state in every order.
//!
//! The pool's only synchronisation is one lock and wakers. Each call of `update` here is the same
//! critical section as in the engine, and a lost wake-up shows as a deadlock.

use std::{
    future::poll_fn,
    sync::{Arc, LazyLock},
    task::{Poll, Waker},
};

use loom::{future::block_on, sync::Mutex, thread};
use poolscope_instrument::model::CloseReason;

use super::{Action, Limits, Member, Outcome, Span, State, Ticket, Time, Todo};

const NOW: Time = Time::START;

/// These callers have no deadline, so any runtime's id will do.
static RUNTIME: LazyLock<tokio::runtime::Id> =
    LazyLock::new(|| tokio::runtime::Builder::new_current_thread().build().unwrap().handle().id());

type Held = Box<Member<()>>;

#[derive(Clone)]
struct Model {
    state: Arc<Mutex<State<(), ()>>>,
    /// Not loom's, as it only scripts a fault.
    failing_connects: Arc<std::sync::Mutex<u32>>,
}

impl Model {
    fn update<R>(&self, change: impl FnOnce(&mut State<(), ()>, &mut Todo<()>) -> R) -> R {
        let mut todo = Todo::new();
        let result = {
            let mut state = self.state.lock().unwrap();
            let size = state.size;
            let result = change(&mut state, &mut todo);
            assert!(state.size <= state.limits.max.max(size), "it grew past its maximum");
            assert!(state.idle.len() + state.closing <= state.size);
            result
        };
        todo.wake.into_iter().for_each(Waker::wake);
        todo.actions.into_iter().flatten().for_each(|action| self.perform(action));
        result
    }

    fn perform(&self, action: Action<()>) {
        match action {
            Action::Wake(waker) => waker.wake(),
            Action::Connect(errand, _) if self.connect_fails() => {
                self.update(|state, todo| state.give_up(errand, (), NOW, todo));
            }
            Action::Connect(errand, generation) => {
                let member = Member::new((), generation, NOW, Span::FOREVER);
                self.update(|state, todo| state.deliver(errand, member, NOW, todo));
            }
            Action::Validate(errand, member) => {
                self.update(|state, todo| state.deliver(errand, member, NOW, todo));
            }
            Action::Close(..) => self.update(|state, todo| state.closed_one(NOW, todo)),
            Action::StartAlarm | Action::StartMaintainer | Action::Drained => {}
        }
    }

    fn connect_fails(&self) -> bool {
        let mut left = self.failing_connects.lock().unwrap();
        left.checked_sub(1).map(|fewer| *left = fewer).is_some()
    }

    fn enter(&self, waker: &Waker) -> Result<Held, Ticket> {
        self.update(|state, todo| {
            state.take_ready(NOW).ok_or_else(|| state.enqueue(waker.clone(), None, NOW, todo))
        })
    }

    fn get(&self) -> Option<Held> {
        let mut place = None;
        let outcome = block_on(poll_fn(|cx| match place {
            None => match self.enter(cx.waker()) {
                Ok(member) => Poll::Ready(Outcome::Served(member)),
                Err(ticket) => {
                    place = Some(ticket);
                    Poll::Pending
                }
            },
            Some(ticket) => self.update(|state, todo| {
                state.collect(ticket).map(Poll::Ready).unwrap_or_else(|| {
                    state.keep_waiting(ticket, cx.waker().clone(), *RUNTIME, NOW, todo);
                    Poll::Pending
                })
            }),
        }));
        if let Outcome::Served(member) = outcome { Some(member) } else { None }
    }

    fn put(&self, member: Held) {
        self.update(|state, todo| state.put(member, NOW, todo));
    }

    fn borrow(&self) {
        self.put(self.get().expect("a connection"));
    }

    fn ask_and_cancel(&self) {
        match self.enter(Waker::noop()) {
            Ok(member) => self.put(member),
            Err(ticket) => drop(self.update(|state, todo| state.withdraw(ticket, NOW, todo))),
        }
    }

    fn discard(&self, member: Held) {
        self.update(|state, todo| state.retire(member, CloseReason::Broken, todo));
    }

    fn spawn(&self, work: impl FnOnce(&Self) + 'static) -> thread::JoinHandle<()> {
        let model = self.clone();
        thread::spawn(move || work(&model))
    }

    fn assert_whole(&self) {
        let state = self.state.lock().unwrap();
        assert_eq!((state.size, state.closing), (state.idle.len(), 0));
        assert!(state.size <= state.limits.max);
        assert!(state.queue.first().is_none() && state.errands.is_empty());
        assert!(!state.closed || state.is_drained());
        let capacity = if state.closed { 0 } else { state.limits.max };
        drop(state);
        let all: Option<Vec<_>> = (0..capacity).map(|_| self.get()).collect();
        assert!(all.is_some(), "the full capacity can be had");
    }
}

/// Runs `race` on a pool of `max`, once with validation before every hand-out and once without.
fn explore(max: usize, race: fn(&Model) -> Vec<thread::JoinHandle<()>>) {
    LazyLock::force(&RUNTIME);
    for trust in [Span::FOREVER, Span::ZERO] {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = Some(2);
        builder.check(move || {
            let (idle_timeout, keep_alive) = (Span::ZERO, Span::FOREVER);
            let limits =
                Limits { max, min: 0, max_idle: max, reuse: true, trust, idle_timeout, keep_alive };
            let state = Arc::new(Mutex::new(State::new(limits)));
            let model = Model { state, failing_connects: Arc::default() };
            race(&model).into_iter().for_each(|thread| thread.join().unwrap());
            model.assert_whole();
        });
    }
}

#[test]
fn a_return_is_never_missed_by_a_caller_who_is_about_to_wait() {
    explore(1, |pool| {
        let held = pool.get().unwrap();
        let callers = vec![pool.spawn(Model::borrow), pool.spawn(Model::borrow)];
        pool.put(held);
        callers
    });
}

#[test]
fn a_caller_cancelled_around_a_hand_off_passes_the_connection_on() {
    explore(1, |pool| {
        let held = pool.get().unwrap();
        let callers = vec![pool.spawn(Model::ask_and_cancel), pool.spawn(Model::borrow)];
        pool.put(held);
        callers
    });
}

#[test]
fn discarding_a_connection_leads_to_another_for_the_caller_who_stays() {
    explore(1, |pool| {
        let held = pool.get().unwrap();
        let callers = vec![pool.spawn(Model::ask_and_cancel), pool.spawn(Model::borrow)];
        pool.discard(held);
        callers
    });
}

#[test]
fn a_failed_connect_leaves_no_caller_asleep() {
    explore(1, |pool| {
        *pool.failing_connects.lock().unwrap() = 1;
        let try_once = |pool: &Model| pool.get().into_iter().for_each(|member| pool.put(member));
        vec![pool.spawn(try_once), pool.spawn(try_once)]
    });
}

#[test]
fn counts_survive_a_race_of_return_eviction_reaper_and_resize() {
    explore(2, |pool| {
        let (first, second) = (pool.get().unwrap(), pool.get().unwrap());
        let threads = vec![
            pool.spawn(|pool| pool.put(first)),
            pool.spawn(|pool| pool.update(|state, todo| state.sweep(NOW, todo))),
            pool.spawn(|pool| pool.update(|state, todo| state.resize(0, 1, NOW, todo))),
        ];
        pool.discard(second);
        threads
    });
}

#[test]
fn clearing_during_a_connect_still_serves_the_caller() {
    explore(1, |pool| {
        let callers = vec![pool.spawn(Model::borrow), pool.spawn(Model::borrow)];
        pool.update(|state, todo| state.clear(NOW, todo));
        callers
    });
}

#[test]
fn closing_wakes_every_caller_and_drains() {
    explore(1, |pool| {
        let held = pool.get().unwrap();
        let threads = vec![
            pool.spawn(|pool| pool.get().into_iter().for_each(|member| pool.put(member))),
            pool.spawn(|pool| pool.put(held)),
        ];
        pool.update(|state, todo| state.close(NOW, todo));
        threads
    });
}
