//! Learns the connect error that sqlx retries in silence, and decides how far it may go for that.
//!
//! sqlx hides a refused socket, and PostgreSQL's "too many connections" and "starting up". A
//! knock, which is a TCP connect that sends nothing, shows the first. Only a login shows the others.

mod knock;
mod login;
mod sockets;

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use poolscope_instrument::{
    drop_in, process,
    recorder::{Moment, Recorder},
};
use upstream::Database;

use super::{ConnectOptionsOf, Target};

/// How long the server gets to answer. A refusal comes at once, or on Windows after 2 s.
const PATIENCE: Duration = Duration::from_secs(3);
/// How long a caller's failure justifies a probe. The watchdog asks within a second.
const FAILURE_LASTS: Duration = Duration::from_secs(3);
/// The least time between two failures that each pay for a probe.
const FAILURES_APART: Duration = Duration::from_secs(1);
/// How long a knock that was taken rules out another, even for a caller that failed.
const KNOCK_LASTS: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Probe(Mutex<State>);

#[derive(Default)]
struct State {
    is_running: bool,
    /// When the server last let the application in.
    logged_in: Option<Moment>,
    /// When a caller last ran out of time while sqlx retried. It pays for one probe.
    failed: Option<Moment>,
    /// When a failure last paid for one.
    paid: Option<Moment>,
    /// An error was found that sqlx does not hide, such as a wrong password.
    has_open_error: bool,
    /// A login has not ended in an open connection yet, so what fails is `after_connect`.
    is_preparing: bool,
    /// When the server took a knock, if no connection was opened since. MySQL counts each one
    /// against the host, until a login succeeds.
    knocked: Option<Moment>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Step {
    /// Knocks, unless this machine has a socket to the server, which shows that it does not refuse.
    KnockIfUnconnected,
    Knock,
    LogIn,
}

/// What came of a step.
enum Answer {
    /// An error that sqlx hides, and that the application's connects must meet too.
    Refused(String),
    /// An error that sqlx would have passed on, so it is not what the callers wait for.
    OpenError,
    Taken,
    None,
}

impl State {
    /// `could_log_in`: a login can show more than a knock, and the pool has room for it.
    fn next_step(&mut self, now: Moment, could_log_in: bool) -> Option<Step> {
        let is_due = self.paid.is_none_or(|paid| now.since(paid) >= FAILURES_APART);
        let failed =
            self.failed.take_if(|_| is_due).filter(|&then| now.since(then) < FAILURE_LASTS);
        self.paid = failed.map(|_| now).or(self.paid);
        match failed {
            Some(_) if could_log_in && !self.has_open_error => Some(Step::LogIn),
            Some(_) if self.knocked.is_some_and(|then| now.since(then) < KNOCK_LASTS) => None,
            Some(_) => Some(Step::Knock),
            None if self.is_preparing || self.knocked.is_some() => None,
            None => Some(Step::KnockIfUnconnected),
        }
    }

    fn has_logged_in_since(&self, moment: Moment) -> bool {
        self.logged_in.is_some_and(|logged_in| logged_in >= moment)
    }
}

impl Probe {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The server let the application in, and its `after_connect` is about to run.
    pub(super) fn logged_in(&self) {
        let state = &mut *self.state();
        (state.logged_in, state.failed) = (Some(Moment::now()), None);
        (state.has_open_error, state.is_preparing) = (false, true);
    }

    /// A connection joined the pool.
    pub(super) fn opened(&self) {
        let state = &mut *self.state();
        (state.is_preparing, state.knocked) = (false, None);
    }

    /// A connect gave the application its error.
    pub(super) fn gave_error(&self) {
        let state = &mut *self.state();
        (state.has_open_error, state.failed) = (true, None);
    }

    /// A caller who asked at `asked` ran out of time, and sqlx seems to have retried for it.
    pub(super) fn retried_in_vain(&self, asked: Moment) {
        let state = &mut *self.state();
        if !state.has_logged_in_since(asked) {
            state.failed = Some(Moment::now());
        }
    }

    /// Takes the step that is justified now, if any, on a thread of its own: the application's
    /// runtime may be frozen, paused or gone.
    pub(super) fn start<DB: Database>(
        self: &Arc<Self>,
        options: Arc<ConnectOptionsOf<DB>>,
        recorder: &Recorder,
        has_room: impl Fn() -> bool + Send + 'static,
    ) {
        let Target::Server(server) = Target::of(&*options) else { return };
        let (began, could_log_in) = (Moment::now(), server.hides_login_errors && has_room());
        let mut state = self.state();
        if state.is_running || !drop_in::may_probe() {
            return;
        }
        let Some(step) = state.next_step(began, could_log_in) else { return };
        state.is_running = true;
        drop(state);

        let (running, recorder) = (Running(self.clone()), recorder.clone());
        let _ = process::spawn("poolscope-probe", move || {
            let probe = &running.0;
            let is_news = || !probe.state().has_logged_in_since(began);
            let answer = match step {
                Step::LogIn => login::run::<DB>(&options, || has_room() && is_news()),
                _ => knock::run(&server.address, step),
            };
            match answer {
                Answer::Refused(error) if is_news() => recorder.connect_failed(&error),
                Answer::Refused(_) | Answer::None => {}
                Answer::Taken => probe.state().knocked = Some(Moment::now()),
                Answer::OpenError => probe.gave_error(),
            }
        });
    }
}

/// Lets the next probe start, however this one ends.
struct Running(Arc<Probe>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.state().is_running = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn steps<const N: usize>(probe: &Probe, could_log_in: bool) -> [Option<Step>; N] {
        let now = probe.state().failed.unwrap_or_else(Moment::now);
        [(); N].map(|()| probe.state().next_step(now, could_log_in))
    }

    #[test]
    fn one_failed_caller_pays_for_one_login_if_there_is_room() {
        let probe = Probe::default();
        assert_eq!(steps(&probe, true), [Some(Step::KnockIfUnconnected)]);
        probe.retried_in_vain(Moment::now());
        assert_eq!(steps(&probe, true), [Some(Step::LogIn), Some(Step::KnockIfUnconnected)]);
        probe.state().paid = None;
        probe.retried_in_vain(Moment::now());
        assert_eq!(steps(&probe, false), [Some(Step::Knock)]);
    }

    #[test]
    fn a_storm_of_failures_pays_for_one_login() {
        let (mut state, now) = (State::default(), Moment::now());
        let steps = [(); 2].map(|()| {
            state.failed = Some(now);
            state.next_step(now, true)
        });
        assert_eq!(steps, [Some(Step::LogIn), Some(Step::KnockIfUnconnected)]);
    }

    #[test]
    fn a_caller_that_the_server_let_in_pays_for_nothing() {
        let (probe, asked) = (Probe::default(), Moment::now());
        probe.logged_in();
        probe.retried_in_vain(asked);
        assert_eq!(steps(&probe, true), [None]);
    }

    #[test]
    fn a_server_that_took_a_knock_gets_no_other() {
        let probe = Probe::default();
        probe.retried_in_vain(Moment::now());
        let state = &mut *probe.state();
        state.knocked = state.failed;
        assert_eq!(state.next_step(state.knocked.unwrap(), false), None);
        assert_eq!(state.next_step(Moment::now(), false), None);
    }

    #[test]
    fn an_error_that_the_application_got_ends_logins_until_it_gets_in() {
        let probe = Probe::default();
        probe.gave_error();
        probe.retried_in_vain(Moment::now());
        assert_eq!(steps(&probe, true), [Some(Step::Knock)]);
        probe.logged_in();
        probe.state().paid = None;
        probe.state().failed = Some(Moment::now());
        assert_eq!(steps(&probe, true), [Some(Step::LogIn)]);
    }
}
