//! When one pool's server is asked, and what it last said.

use std::{collections::HashMap, sync::Arc, time::Duration};

use super::{
    dialogue::{self, Login, Outcome},
    mysql, postgres,
    sessions::{Server, Sessions},
};
use crate::{
    clock::Moment,
    process::{self, Mutex},
    stack::Origin,
};

/// Between two logins. It doubles for as long as the server is wanted.
const FIRST_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_INTERVAL: Duration = Duration::from_secs(8);
/// An answer is forgotten once nothing has needed one for this long.
const MEMORY: Duration = Duration::from_secs(2);
/// How long a finding waits for an answer.
const PATIENCE: Duration = Duration::from_millis(1_500);
/// After a login of ours was refused, even a login of the pool's allows no other for this long.
const AFTER_A_REFUSAL: Duration = Duration::from_secs(600);
const MAX_ASKED: usize = 256;
const MAX_PASTED: usize = 10;

/// Why the server is not asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unasked {
    Forbidden,
    Pooler,
    /// Its driver has given no way to log in.
    NoLogin,
    Refused,
    /// It did not answer the last time.
    Silent,
}

/// The sessions that a finding needs to know about.
#[derive(Debug, Default)]
pub(crate) struct Wanted {
    pub(crate) sessions: Vec<i64>,
    /// Whether the last answer says nothing of one of them.
    pub(crate) has_news: bool,
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) asked: Moment,
    pub(crate) answered: Moment,
    pub(crate) asked_about: Vec<i64>,
    pub(crate) sessions: Sessions,
    /// The process's own sessions on that server, with the checkout that had each.
    pub(crate) ours: HashMap<i64, Origin>,
}

/// What the rules know of a pool's server.
#[derive(Debug, Clone, Default)]
pub(crate) struct ServerFacts {
    /// `None` for a driver that cannot tell its sessions.
    pub(crate) server: Option<Server>,
    pub(crate) answer: Option<Arc<Answer>>,
    pub(crate) unasked: Option<Unasked>,
    /// Whether findings should wait for an answer that is on its way.
    pub(crate) is_pending: bool,
    /// Whether the pool itself asks about each holder that is reported.
    pub(crate) has_inspector: bool,
}

impl ServerFacts {
    /// A query by which a person can ask about `sessions`.
    pub(crate) fn to_paste(&self, sessions: impl Iterator<Item = i64>) -> Option<String> {
        let are_real = self.unasked != Some(Unasked::Pooler);
        let sessions: Vec<_> = sessions.filter(|_| are_real).take(MAX_PASTED).collect();
        Some(match self.server? {
            Server::Postgres => postgres::to_paste(&sessions),
            Server::MySql => mysql::to_paste(&sessions),
        })
    }
}

#[derive(Default)]
pub(crate) struct Probe(Mutex<State>);

#[derive(Default)]
struct State {
    facts: ServerFacts,
    login: Option<Login>,
    /// When the running dialogue began, and whether findings wait for it.
    running: Option<(Moment, bool)>,
    last_wanted: Moment,
    last_ended: Moment,
    was_refused: bool,
    interval: Duration,
}

impl Probe {
    /// The pool has logged in, which makes up for any earlier login of its own that failed.
    pub(crate) fn connected(
        &self,
        server: Server,
        session: i64,
        login: Option<Login>,
        may_ask: bool,
    ) {
        // Declared first, as a login may have the application's types in it, and is dropped unlocked.
        let mut login = login.filter(|_| may_ask);
        let state = &mut *self.0.lock();
        let is_pooled = state.facts.unasked == Some(Unasked::Pooler)
            || server == Server::Postgres && !postgres::is_a_process(session);
        state.facts.server = Some(server);
        state.facts.unasked = match &login {
            _ if is_pooled => Some(Unasked::Pooler),
            _ if !may_ask => Some(Unasked::Forbidden),
            None => Some(Unasked::NoLogin),
            _ if state.was_refused && Moment::now().since(state.last_ended) < AFTER_A_REFUSAL => {
                Some(Unasked::Refused)
            }
            Some(_) => None,
        };
        std::mem::swap(&mut state.login, &mut login);
    }

    /// The pool could not log in. Another try could lock the account.
    pub(crate) fn refused(&self) {
        self.0.lock().facts.unasked.get_or_insert(Unasked::Refused);
    }

    pub(crate) fn facts(&self, now: Moment) -> ServerFacts {
        let state = self.0.lock();
        let is_awaited = |(began, is_awaited)| is_awaited && now.since(began) < PATIENCE;
        ServerFacts { is_pending: state.running.is_some_and(is_awaited), ..state.facts.clone() }
    }

    /// Asks on another thread, if that is due. `ours` is called only then.
    pub(crate) fn ask(
        self: &Arc<Self>,
        mut wanted: Wanted,
        now: Moment,
        ours: impl FnOnce() -> HashMap<i64, Origin> + Send + 'static,
    ) {
        let mut state = self.0.lock();
        if wanted.sessions.is_empty() {
            if now.since(state.last_wanted) > MEMORY {
                (state.facts.answer, state.interval) = (None, Duration::ZERO);
            }
            return;
        }
        state.last_wanted = now;
        let pause =
            if wanted.has_news { state.interval.min(FIRST_INTERVAL) } else { state.interval };
        let is_due = state.running.is_none() && now.since(state.last_ended) >= pause;
        let (true, None, Some(server), Some(login)) =
            (is_due, state.facts.unasked, state.facts.server, state.login.clone())
        else {
            return;
        };
        state.running = Some((Moment::now(), wanted.has_news));
        state.interval = (state.interval * 2).clamp(FIRST_INTERVAL, LONGEST_INTERVAL);
        drop(state);
        wanted.sessions.truncate(MAX_ASKED);
        let probe = self.clone();
        let work = move || probe.end(converse(server, &login, wanted.sessions, ours));
        if process::spawn("poolscope-probe", work).is_err() {
            self.end(Err(Unasked::Refused));
        }
    }

    fn end(&self, result: Result<Answer, Unasked>) {
        let mut state = self.0.lock();
        (state.running, state.last_ended) = (None, Moment::now());
        state.was_refused = matches!(result, Err(Unasked::Refused));
        match result {
            Ok(answer) => state.facts.answer = Some(answer.into()),
            Err(why) => state.facts.unasked = Some(why),
        }
    }

    /// For a forked child, which has no thread that asks.
    pub(crate) fn reset(&self) {
        self.0.lock().running = None;
    }
}

fn converse(
    server: Server,
    login: &Login,
    asked_about: Vec<i64>,
    ours: impl FnOnce() -> HashMap<i64, Origin>,
) -> Result<Answer, Unasked> {
    let (own_id, questions, read): (_, _, fn(&[_]) -> _) = match server {
        Server::Postgres => (postgres::OWN_ID, postgres::questions(&asked_about), postgres::read),
        Server::MySql => (mysql::OWN_ID, mysql::questions(&asked_about), mysql::read),
    };
    let asked = Moment::now();
    match dialogue::hold(login, [own_id.to_owned()].into_iter().chain(questions).collect()) {
        Outcome::Answers(answers) => {
            let sessions = read(&answers).ok_or(Unasked::Refused)?;
            Ok(Answer { asked, answered: Moment::now(), asked_about, sessions, ours: ours() })
        }
        Outcome::Refused => Err(Unasked::Refused),
        Outcome::Pooler => Err(Unasked::Pooler),
        Outcome::Silence => Err(Unasked::Silent),
    }
}
