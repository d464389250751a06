//! What the server has said of a slot's session, and which sessions it should be asked about.

use std::time::Duration;

use super::{
    facts::{Facts, age_of, is_much_of},
    tuning,
};
use crate::{
    ledger::view::{HoldView, TransitView},
    model::{Phase, ServerActivity, ServerView},
    server::{Server, Wanted},
    text::duration,
};

/// What becomes of a request whose answer a slot is waiting for.
#[derive(Clone, Copy)]
pub(super) enum Fate<'a> {
    Running(&'a ServerView),
    Blocked(&'a ServerView),
    /// The server is idle, or has no such session, so the answer is lost on the way.
    Mute(Option<&'a ServerView>),
}

impl<'a> Fate<'a> {
    pub(super) fn view(self) -> Option<&'a ServerView> {
        match self {
            Self::Running(view) | Self::Blocked(view) => Some(view),
            Self::Mute(view) => view,
        }
    }
}

/// For a request that was sent on `session`, `age` ago.
fn of_request<'a>(facts: &Facts<'a>, session: Option<i64>, age: Duration) -> Option<Fate<'a>> {
    let (answer, now) = (facts.around.server.answer.as_deref()?, facts.pool.time);
    let session = session.filter(|it| answer.asked_about.contains(it))?;
    let age_when_asked = age.checked_sub(now.since(answer.asked))?;
    let Some(view) = answer.sessions.get(session) else {
        return (now.since(answer.answered) >= tuning::MUTE_AFTER).then_some(Fate::Mute(None));
    };
    // The answer may be later than the view, and the request have ended in between.
    let idle_for = Duration::from_millis(view.since_ms).saturating_sub(answer.answered.since(now));
    match view.activity {
        ServerActivity::Running => Some(Fate::Running(view)),
        ServerActivity::Blocked => Some(Fate::Blocked(view)),
        ServerActivity::Unknown => None,
        ServerActivity::Idle | ServerActivity::IdleInTransaction => {
            (idle_for.min(age_when_asked) >= tuning::MUTE_AFTER).then_some(Fate::Mute(Some(view)))
        }
    }
}

pub(super) fn of_transit<'a>(facts: &Facts<'a>, slot: &TransitView) -> Option<Fate<'a>> {
    of_request(facts, slot.session, slot.age)
}

/// Of that very statement.
pub(super) fn of_own_statement<'a>(facts: &Facts<'a>, hold: &HoldView) -> Option<Fate<'a>> {
    of_request(facts, hold.session, age_of(facts.running(hold)?))
}

/// One that began after the server was asked fares as most of those with the same text did.
pub(super) fn of_statement<'a>(facts: &Facts<'a>, hold: &HoldView) -> Option<Fate<'a>> {
    of_own_statement(facts, hold).or_else(|| {
        let (text, answer) = (&facts.running(hold)?.text, facts.around.server.answer.as_deref()?);
        let asked = answer.asked_about.iter().filter_map(|&session| answer.sessions.get(session));
        let alike: Vec<_> = asked.filter(|view| view.statement == *text).collect();
        let that_are = |activity| alike.iter().copied().filter(move |it| it.activity == activity);
        match that_are(ServerActivity::Blocked).count() * 2 > alike.len() {
            true => that_are(ServerActivity::Blocked).next().map(Fate::Blocked),
            false => that_are(ServerActivity::Running).next().map(Fate::Running),
        }
    })
}

/// Those that a finding is about to need. The pool `is_dry` if callers wait long or give up.
pub(crate) fn wanted_sessions(facts: &Facts, is_dry: bool) -> Wanted {
    let mut wanted = Wanted::default();
    let is_due = |age: Duration, threshold| age + tuning::ASK_AHEAD >= threshold;
    let mut want = |session: Option<i64>, age: Duration, fate: Option<Fate>| {
        let is_unknown = facts.around.server.answer.is_none() || age >= tuning::MUTE_AFTER;
        wanted.has_news |= session.is_some() && fate.is_none() && is_unknown;
        wanted.sessions.extend(session);
    };
    for hold in &facts.pool.holds {
        let (Some(statement), Some(threshold)) = (facts.running(hold), hold.threshold) else {
            continue;
        };
        if is_due(hold.age, threshold) && is_much_of(hold, statement) {
            if hold.limit(facts.lookup).is_some() {
                want(hold.session, age_of(statement), of_own_statement(facts, hold));
            }
        } else if is_dry && age_of(statement) >= tuning::WORTH_ASKING {
            want(hold.session, age_of(statement), of_statement(facts, hold));
        }
    }
    for slot in &facts.pool.transit {
        let is_late = is_dry && slot.age >= tuning::MUTE_AFTER
            || is_due(slot.age, facts.thresholds.stuck_slot);
        if is_late && matches!(slot.phase, Phase::Returning | Phase::Validating) {
            want(slot.session, slot.age, of_transit(facts, slot));
        }
    }
    wanted
}

/// Such as ``session 9 (psql), idle in a transaction for 2m after `update t` ``.
pub(super) fn in_words(view: &ServerView) -> String {
    let name = view.application.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
    let age = duration(Duration::from_millis(view.transaction_ms.unwrap_or(0).max(view.since_ms)));
    let (state, link) = match view.activity {
        ServerActivity::Unknown => return format!("session {}{name}", view.session),
        ServerActivity::Idle => ("idle", "after"),
        ServerActivity::IdleInTransaction => ("idle in a transaction", "after"),
        ServerActivity::Running => ("at work", "on"),
        ServerActivity::Blocked => ("waiting", "to run"),
    };
    let statement = (!view.statement.is_empty()).then(|| format!(" {link} `{}`", view.statement));
    format!("session {}{name}, {state} for {age}{}", view.session, statement.unwrap_or_default())
}

/// For statements that wait for the lock of another program's `session`, where that is known.
pub(crate) fn advice_behind_a_lock(server: Option<Server>, session: Option<i64>) -> String {
    let (stop, setting) = match server {
        Some(Server::MySql) => ("kill ID", "`lock_wait_timeout` or `innodb_lock_wait_timeout`"),
        _ => ("select pg_terminate_backend(ID)", "`lock_timeout`"),
    };
    let first = match session {
        Some(id) => format!(
            "have session {id} let go of the lock, or end it with `{}`",
            stop.replace("ID", &id.to_string())
        ),
        None => "find the oldest open transaction on the server, and end it".to_owned(),
    };
    format!(
        "{first}; give migrations and these statements a {setting}; a larger pool will not help"
    )
}
