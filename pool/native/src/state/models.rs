//! Loom runs callers, holders, jobs and the maintainer against the state in every order.
//!
//! The pool's only synchronisation is the locks of `pockets`, which is compiled again here on loom's,
//! and wakers. Each critical section is as in the engine, and a lost wake-up shows as a deadlock.

use std::{
    future::poll_fn,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    task::{Poll, Waker},
};

use loom::{future::block_on, thread};
use pockets::SharedState;
use poolscope_instrument::model::CloseReason;
use poolscope_test_support::stripes::{Lock, LockGuard, STRIPES, Stripes, here, move_to};

use super::{
    Action, Actions, Apart, Limits, Member, Nanos, Outcome, RuntimeId, State, Terms, Time, WaiterId,
};

#[allow(clippy::duplicate_mod)]
#[path = "pockets.rs"]
mod pockets;

const NOW: Time = Time::START;

/// These callers have no deadline, so any runtime's id will do.
const RUNTIME: RuntimeId = RuntimeId::MIN;

type Held = Box<Member<()>>;

#[derive(Clone)]
struct Model {
    state: Arc<SharedState<(), ()>>,
    threads: Arc<AtomicUsize>,
    /// Not loom's, as it only scripts a fault.
    failing_connects: Arc<std::sync::Mutex<u32>>,
}

impl Model {
    fn update<R>(&self, change: impl FnOnce(&mut State<(), ()>, &mut Actions<()>) -> R) -> R {
        let mut actions = Actions::new();
        let result = {
            let mut state = self.state.lock();
            let size = state.size;
            let result = change(&mut state, &mut actions);
            assert!(state.size <= state.limits.max.max(size), "it grew past its maximum");
            assert!(state.idle.len() + state.closing <= state.size);
            result
        };
        self.carry_out(actions);
        result
    }

    fn carry_out(&self, actions: Actions<()>) {
        actions.first_wake.into_iter().for_each(Waker::wake);
        actions.others.into_iter().for_each(|action| self.perform(action));
    }

    fn perform(&self, action: Action<()>) {
        match action {
            Action::Wake(waker) => waker.wake(),
            Action::Connect(job, _) if self.connect_fails() => {
                self.update(|state, actions| state.give_up(job, (), NOW, actions));
            }
            Action::Connect(job, generation) => {
                let member = Member::new((), generation, NOW, Nanos::FOREVER);
                self.update(|state, actions| state.deliver(job, member, NOW, actions));
            }
            Action::Validate(job, member) => {
                self.update(|state, actions| state.deliver(job, member, NOW, actions));
            }
            Action::Close(..) => self.update(|state, actions| state.closed_one(NOW, actions)),
            Action::StartAlarm | Action::StartMaintainer | Action::Drained => {}
        }
    }

    fn connect_fails(&self) -> bool {
        let mut left = self.failing_connects.lock().unwrap();
        left.checked_sub(1).map(|fewer| *left = fewer).is_some()
    }

    fn enter(&self, waker: &Waker) -> Result<Held, WaiterId> {
        self.state.take_ready(NOW).map_err(|mut state| {
            let mut actions = Actions::new();
            let id = state.enqueue(waker.clone(), None, NOW, &mut actions);
            drop(state);
            self.carry_out(actions);
            id
        })
    }

    fn get(&self) -> Option<Held> {
        let mut place = None;
        let outcome = block_on(poll_fn(|cx| match place {
            None => match self.enter(cx.waker()) {
                Ok(member) => Poll::Ready(Outcome::Served(member)),
                Err(id) => {
                    place = Some(id);
                    Poll::Pending
                }
            },
            Some(id) => self.update(|state, actions| {
                state.collect(id).map(Poll::Ready).unwrap_or_else(|| {
                    state.keep_waiting(id, cx.waker().clone(), RUNTIME, NOW, actions);
                    Poll::Pending
                })
            }),
        }));
        if let Outcome::Served(member) = outcome { Some(member) } else { None }
    }

    fn put(&self, member: Held) {
        if let Some(member) = self.state.pocket(member, NOW) {
            let mut actions = Actions::new();
            self.state.put(member, NOW, &mut actions);
            self.carry_out(actions);
        }
    }

    fn borrow(&self) {
        self.put(self.get().expect("a connection"));
    }

    fn ask_and_cancel(&self) {
        match self.enter(Waker::noop()) {
            Ok(member) => self.put(member),
            Err(id) => drop(self.update(|state, actions| state.withdraw(id, NOW, actions))),
        }
    }

    fn discard(&self, member: Held) {
        self.update(|state, actions| state.retire(member, CloseReason::Broken, actions));
    }

    fn spawn(&self, work: impl FnOnce(&Self) + 'static) -> thread::JoinHandle<()> {
        let (model, earlier) = (self.clone(), self.threads.fetch_add(1, Relaxed));
        thread::spawn(move || {
            // The first has a pocket of its own, and the second shares that of the main thread.
            move_to((earlier + 1) % STRIPES);
            work(&model);
        })
    }

    fn assert_whole(&self) {
        let state = self.state.lock();
        assert_eq!((state.size, state.closing), (state.idle.len(), 0));
        assert!(state.size <= state.limits.max);
        assert!(state.queue.first().is_none() && state.jobs.is_empty());
        assert!(!state.closed || state.is_drained());
        let capacity = if state.closed { 0 } else { state.limits.max };
        drop(state);
        let all: Option<Vec<_>> = (0..capacity).map(|_| self.get()).collect();
        assert!(all.is_some(), "the full capacity can be had");
    }
}

/// Runs `race` on a pool of `max`, once with validation before every hand-out and once without.
fn explore(max: usize, race: fn(&Model) -> Vec<thread::JoinHandle<()>>) {
    for trust in [Nanos::FOREVER, Nanos::ZERO] {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = Some(2);
        builder.check(move || {
            let (idle_timeout, keep_alive) = (Nanos::ZERO, Nanos::FOREVER);
            let limits =
                Limits { max, min: 0, max_idle: max, reuse: true, trust, idle_timeout, keep_alive };
            let state = Arc::new(SharedState::new(State::new(limits)));
            let model = Model { state, threads: Arc::default(), failing_connects: Arc::default() };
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
            pool.spawn(|pool| pool.update(|state, actions| state.sweep(NOW, actions))),
            pool.spawn(|pool| pool.update(|state, actions| state.resize(0, 1, NOW, actions))),
        ];
        pool.discard(second);
        threads
    });
}

#[test]
fn clearing_during_a_connect_still_serves_the_caller() {
    explore(1, |pool| {
        let callers = vec![pool.spawn(Model::borrow), pool.spawn(Model::borrow)];
        pool.update(|state, actions| state.clear(NOW, actions));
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
        pool.update(|state, actions| state.close(NOW, actions));
        threads
    });
}

#[test]
fn a_connection_in_one_pocket_is_found_by_a_caller_with_another() {
    explore(1, |pool| {
        pool.borrow();
        let callers = vec![pool.spawn(|pool| (0..2).for_each(|_| pool.borrow()))];
        (0..2).for_each(|_| pool.borrow());
        callers
    });
}

#[test]
fn no_connection_from_before_a_clearing_goes_out_of_a_pocket_after_it() {
    explore(2, |pool| {
        pool.borrow();
        let held = pool.get().unwrap();
        let cleared = held.generation;
        let threads = vec![pool.spawn(move |pool| {
            pool.update(|state, actions| state.clear(NOW, actions));
            let member = pool.get().unwrap();
            assert_ne!(member.generation, cleared);
            pool.put(member);
        })];
        pool.put(held);
        threads
    });
}
