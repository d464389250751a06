//! A session's state, as its messages show it.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Instant,
};

use parking_lot::{Mutex, MutexGuard};
use poolscope_instrument::model::{ServerActivity, ServerView};

use super::{
    HELPERS, OURS,
    frames::{Message, write_query},
    guard::{Guard, Place, Sender},
};
use crate::{
    Ending,
    postgres::sql::{Backslashes, Command, Statements, without_literals},
};

/// How many characters of a statement are kept for findings.
const SHOWN: usize = 1024;

type Name = Box<[u8]>;

/// A prepared statement, or a portal that is bound to one.
#[derive(Clone, Default)]
struct Prepared {
    text: Arc<str>,
    command: Option<Command>,
}

/// The messages that one `ReadyForQuery` answers.
#[derive(Default)]
struct Request {
    text: Option<Arc<str>>,
    /// The statement that it prepares.
    prepares: Option<Name>,
    place: Place,
    refusal: Option<Ending>,
    /// The server ignores the `Sync` before the data of a `COPY`, so two requests get one answer.
    is_copying: bool,
}

#[derive(Default)]
pub(in crate::postgres) struct Conversation {
    /// When a request last began or ended. `None` until the login is done.
    changed: Option<Instant>,
    is_in_transaction: bool,
    backslashes: Backslashes,
    last_text: Arc<str>,
    /// The request that is being sent.
    unfinished: Request,
    unanswered: VecDeque<Request>,
    statements: HashMap<Name, Prepared>,
    portals: HashMap<Name, Prepared>,
    guard: Guard,
}

/// One connection's [`Conversation`], shared with its I/O task.
#[derive(Clone, Default)]
pub(in crate::postgres) struct Wire(Arc<Mutex<Conversation>>);

impl Wire {
    pub(in crate::postgres) fn read(&self) -> MutexGuard<'_, Conversation> {
        self.0.lock()
    }
}

impl Conversation {
    /// As of the server's last answer.
    pub(in crate::postgres) fn is_in_transaction(&self) -> bool {
        self.is_in_transaction
    }

    /// Whether a helper has begun a transaction and not ended it.
    pub(in crate::postgres) fn is_guarded(&self) -> bool {
        self.guard.is_on()
    }

    /// How the last helper's transaction ended, if the helper did not end it.
    pub(in crate::postgres) fn ending(&self) -> Option<Ending> {
        self.guard.ending()
    }

    /// What the session does. A statement that waits for a lock looks like any that runs.
    pub(in crate::postgres) fn view(&self) -> ServerView {
        let running = self.unanswered.front();
        let mut view = ServerView::default();
        view.activity = match running {
            Some(_) => ServerActivity::Running,
            None if self.is_in_transaction => ServerActivity::IdleInTransaction,
            None => ServerActivity::Idle,
        };
        view.since_ms = self.changed.map_or(0, |time| time.elapsed().as_millis() as u64);
        let text = running.and_then(|request| request.text.as_ref()).unwrap_or(&self.last_text);
        if !text.starts_with(OURS) {
            view.statement = without_literals(text, self.backslashes);
        }
        view
    }

    pub(super) fn is_logged_in(&self) -> bool {
        self.changed.is_some()
    }

    /// Notes a message of the driver's, and appends to `out` what the server is to get.
    pub(super) fn send(&mut self, message: &Message<'_>, out: &mut Vec<u8>) {
        let tag = message.tag();
        if tag == b'Q' {
            return self.send_query(message, out);
        }
        // Parse, Bind and Execute. The statement that ends the transaction is a request's last.
        if matches!(tag, b'P' | b'B' | b'E') && self.unfinished.refusal.is_none() {
            self.unfinished.refusal = self.guard.refusal();
        }
        match self.unfinished.refusal {
            None => {
                self.note(message);
                out.extend_from_slice(message.bytes);
            }
            // An error and `ReadyForQuery` are a failed request's answer in either protocol.
            Some(ending) if tag == b'S' => write_query(out, &failing(ending)),
            Some(_) => {}
        }
        if tag == b'S' {
            self.finish_request();
        }
    }

    fn note(&mut self, message: &Message<'_>) {
        let name = message.string(0);
        match (message.tag(), name) {
            (b'P', _) => {
                let sql = String::from_utf8_lossy(message.string(1));
                let command = Statements::new(&sql, self.backslashes).next().flatten();
                let text = shown(&sql);
                self.unfinished.text = Some(text.clone());
                self.unfinished.prepares = (!name.is_empty()).then(|| name.into());
                self.statements.insert(name.into(), Prepared { text, command });
            }
            (b'B', _) => {
                let statement = self.statements.get(message.string(1)).cloned();
                self.portals.insert(name.into(), statement.unwrap_or_default());
            }
            (b'E', _) => {
                let Prepared { text, command } =
                    self.portals.get(name).cloned().unwrap_or_default();
                if let Some(command) = command {
                    self.guard.sent(command, Sender::Holder);
                }
                (self.unfinished.text, self.unfinished.place) = (Some(text), self.guard.place());
            }
            (b'C', [b'S', name @ ..]) => drop(self.statements.remove(name)),
            (b'C', [b'P', name @ ..]) => drop(self.portals.remove(name)),
            _ => {}
        }
    }

    fn send_query(&mut self, message: &Message<'_>, out: &mut Vec<u8>) {
        let sql = String::from_utf8_lossy(message.string(0));
        let sender = if sql.ends_with(HELPERS) { Sender::Helper } else { Sender::Holder };
        let mut statements = Statements::new(&sql, self.backslashes);
        let mut lifts_guard = || statements.next() == Some(Some(Command::Rollback));
        match self.guard.refusal() {
            Some(ending) if !(sender == Sender::Helper && lifts_guard()) => {
                write_query(out, &failing(ending));
            }
            _ => {
                match self.read_batch(&sql, sender) {
                    Some(exchanged) => write_query(out, &exchanged),
                    None => out.extend_from_slice(message.bytes),
                }
                self.unfinished.text = Some(shown(&sql));
                // A helper hears from the driver how its own statement went.
                if sender == Sender::Holder {
                    self.unfinished.place = self.guard.place();
                }
            }
        }
        self.finish_request();
    }

    /// Gives the batch to send instead, if this one goes on after ending a helper's transaction.
    fn read_batch(&mut self, sql: &str, sender: Sender) -> Option<String> {
        if sender == Sender::Holder && !self.guard.is_on() {
            return None;
        }
        let mut statements = Statements::new(sql, self.backslashes);
        loop {
            if let Some(command) = statements.next()? {
                self.guard.sent(command, sender);
            }
            if let Some(ending) = self.guard.refusal() {
                let kept = &sql[..sql.len() - statements.rest().len()];
                return statements.next().map(|_| format!("{kept} {}", failing(ending)));
            }
        }
    }

    fn finish_request(&mut self) {
        if self.unanswered.is_empty() {
            self.changed = Some(Instant::now());
        }
        self.unanswered.push_back(std::mem::take(&mut self.unfinished));
    }

    /// Whether [`Self::receive`] has a use for the server's messages with this tag.
    pub(super) fn reads(tag: u8) -> bool {
        matches!(tag, b'1' | b'C' | b'G' | b'S' | b'Z')
    }

    pub(super) fn receive(&mut self, message: &Message<'_>) {
        match (message.tag(), self.unanswered.front_mut()) {
            // ParseComplete
            (b'1', Some(request)) => request.prepares = None,
            // CommandComplete
            (b'C', Some(request)) => self.guard.completed(request.place, message.string(0)),
            // CopyInResponse
            (b'G', Some(request)) => request.is_copying = true,
            // ParameterStatus
            (b'S', _) if message.string(0) == b"standard_conforming_strings" => {
                self.backslashes = match message.string(1) {
                    b"off" => Backslashes::InAllStrings,
                    _ => Backslashes::InEscapeStrings,
                };
            }
            (b'Z', _) => self.ready(message.string(0) != b"I"),
            _ => {}
        }
    }

    fn ready(&mut self, is_in_transaction: bool) {
        (self.changed, self.is_in_transaction) = (Some(Instant::now()), is_in_transaction);
        let Some(request) = self.unanswered.pop_front() else { return };
        if request.is_copying {
            self.unanswered.pop_front();
        }
        self.guard.answered(request.place, is_in_transaction);
        if let Some(text) = request.text {
            self.last_text = text;
        }
        // The driver closes only what it has seen prepared or bound.
        if let Some(name) = request.prepares {
            self.statements.remove(&name);
        }
        if !is_in_transaction && self.unanswered.is_empty() {
            self.portals.clear();
        }
    }
}

fn shown(sql: &str) -> Arc<str> {
    sql[..sql.char_indices().nth(SHOWN).map_or(sql.len(), |(end, _)| end)].into()
}

/// A statement that does nothing but fail with the reason.
fn failing(ending: Ending) -> String {
    let message = ending.refusal();
    format!("{OURS} DO $$BEGIN RAISE invalid_transaction_state USING MESSAGE = '{message}'; END$$")
}
