//! A session's state, as its messages show it.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use hashlink::DefaultHashBuilder;
use parking_lot::{Mutex, MutexGuard};
use poolscope_instrument::{
    model::{ServerActivity, ServerView},
    recorder::{self, Dialect, Moment, Running},
};

use super::{
    HELPERS, OURS,
    frames::{Message, write_query},
    guard::{Guard, Place, Sender},
    pipeline::Kind,
    reported::Reported,
    summary::Summary,
    traces::Traces,
};
use crate::{
    Ending,
    postgres::sql::{Backslashes, Command, Effect, Statements, shape},
};

/// How many characters of a statement are kept for findings.
const SHOWN: usize = 1024;

const NO_LISTENING: &str = "LISTEN cannot work on a connection of the pool, which delivers no \
    notifications: open one with tokio_postgres::connect, and read them with its poll_message";

type Name = Box<[u8]>;

/// What findings may show of a statement.
#[derive(Default)]
struct Text {
    start: Box<str>,
    /// Made once for one that is prepared.
    shape: Option<String>,
}

/// A prepared statement, or a portal that is bound to one.
#[derive(Clone, Default)]
struct Prepared {
    text: Arc<Text>,
    command: Option<Command>,
    summary: Summary,
}

/// How many statements have been given their parameters, the step before running one.
#[derive(Clone, Copy, Default)]
pub(in crate::postgres) struct Binds {
    pub(in crate::postgres) sent: u64,
    pub(in crate::postgres) accepted: u64,
}

/// Whether other clients get the server's session too.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::postgres) enum Sharing {
    #[default]
    Never,
    /// There is a proxy, which seems to keep it for us. Statements lose their names all the same.
    Unseen,
    Certain,
}

/// How a whole request is to be passed on.
#[derive(Clone, Copy, Default)]
pub(super) struct Sent {
    pub(super) kind: Kind,
    /// See [`Conversation::wants_replay`].
    pub(super) is_replay: bool,
}

/// The messages that one `ReadyForQuery` answers.
#[derive(Default)]
struct Request {
    text: Option<Arc<Text>>,
    /// The statement that it prepares.
    prepares: Option<Name>,
    place: Place,
    /// The statement to send in its place.
    refusal: Option<String>,
    sent: Sent,
    running: Running,
}

#[derive(Default)]
pub(in crate::postgres) struct Conversation {
    /// When a request last began or ended. `None` until the login is done.
    changed: Option<Moment>,
    is_in_transaction: bool,
    backslashes: Backslashes,
    last_text: Arc<Text>,
    /// The request that is being sent.
    unfinished: Request,
    /// The driver has ended a `COPY`'s data. Its next `Sync` is not a request of its own.
    has_ended_copy: bool,
    unanswered: VecDeque<Request>,
    statements: HashMap<Name, Prepared, DefaultHashBuilder>,
    portals: HashMap<Name, Prepared, DefaultHashBuilder>,
    /// The portal without a name, which nearly every statement runs in, and runs in once.
    usual_portal: Option<Prepared>,
    guard: Guard,
    pub(in crate::postgres) traces: Traces,
    pub(in crate::postgres) reported: Reported,
    pub(in crate::postgres) binds: Binds,
    /// The next statement has already run, and is to get the rows that were withheld then.
    pub(in crate::postgres) wants_replay: bool,
    /// The process that the login named for cancelling. A proxy makes one up.
    pub(in crate::postgres) announced_pid: Option<i32>,
    pub(in crate::postgres) sharing: Sharing,
    /// A holder has removed prepared statements, maybe also the driver's.
    pub(in crate::postgres) has_deallocated: bool,
    /// The socket is full or a request is held, so the driver has requests that have not come by here.
    pub(super) is_backed_up: bool,
    /// Where the pool reads the last statement.
    pub(in crate::postgres) record: recorder::Statements,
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

    /// Whether a statement is still to be answered. Closing a prepared one does not count.
    pub(in crate::postgres) fn is_busy(&self) -> bool {
        let mut requests = self.unanswered.iter().chain([&self.unfinished]);
        self.is_backed_up || requests.any(|it| it.text.is_some() || it.refusal.is_some())
    }

    pub(in crate::postgres) fn summary(&self, sql: &str) -> Summary {
        Summary::of(sql, self.backslashes)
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
        view.since_ms = self.changed.map_or(0, |time| Moment::now().since(time).as_millis() as u64);
        let text = running.and_then(|request| request.text.as_ref()).unwrap_or(&self.last_text);
        if !text.start.starts_with(OURS) {
            view.statement = shape(&text.start, Dialect::Postgres);
        }
        view
    }

    pub(super) fn is_logged_in(&self) -> bool {
        self.changed.is_some()
    }

    /// Notes a message of the driver's, and gathers in `request` what the server is to get. Gives
    /// `Some` once that is whole.
    pub(super) fn send(&mut self, message: &Message<'_>, request: &mut Vec<u8>) -> Option<Sent> {
        let tag = message.tag();
        match tag {
            b'Q' => return Some(self.send_query(message, request)),
            b'S' if std::mem::take(&mut self.has_ended_copy) => return None,
            // CopyData, CopyDone, CopyFail and Terminate
            b'd' | b'c' | b'f' | b'X' => {
                self.has_ended_copy = matches!(tag, b'c' | b'f');
                request.extend_from_slice(message.bytes);
                return Some(Sent::default());
            }
            b'B' => self.unfinished.sent.is_replay = std::mem::take(&mut self.wants_replay),
            _ => {}
        }
        // Parse, Bind and Execute. The statement that ends the transaction is a request's last.
        if matches!(tag, b'P' | b'B' | b'E') && self.unfinished.refusal.is_none() {
            self.unfinished.refusal = self.guard.refusal().map(ended);
        }
        if self.unfinished.refusal.is_none() {
            self.note(message);
            request.extend_from_slice(message.bytes);
        }
        if tag != b'S' {
            return None;
        }
        // An error and `ReadyForQuery` are a failed request's answer in either protocol.
        if let Some(failing) = &self.unfinished.refusal {
            request.clear();
            write_query(request, failing);
            self.unfinished.sent = Sent::default();
        }
        Some(self.finish_request())
    }

    fn note(&mut self, message: &Message<'_>) {
        let name = message.string(0);
        match (message.tag(), name) {
            (b'P', _) => {
                let sql = String::from_utf8_lossy(message.string(1));
                let summary = self.summary(&sql);
                self.unfinished.refusal = self.refusal_of(summary);
                if self.unfinished.refusal.is_some() {
                    return;
                }
                let command = Statements::new(&sql, self.backslashes).next().flatten();
                let text = shown(&sql, Some(self.record.shape_of(&sql, Dialect::Postgres)));
                self.unfinished.text = Some(text.clone());
                self.unfinished.prepares = (!name.is_empty()).then(|| name.into());
                self.statements.insert(name.into(), Prepared { text, command, summary });
            }
            (b'B', _) => {
                self.binds.sent += 1;
                let statement = self.statements.get(message.string(1)).cloned();
                match name {
                    [] => self.usual_portal = statement,
                    _ => drop(self.portals.insert(name.into(), statement.unwrap_or_default())),
                }
            }
            (b'E', _) => {
                let portal = match name {
                    [] => self.usual_portal.take(),
                    _ => self.portals.get(name).cloned(),
                };
                let Prepared { text, command, summary } = portal.unwrap_or_default();
                self.unfinished.sent.kind = summary.kind;
                self.traces.ran(summary);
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

    fn send_query(&mut self, message: &Message<'_>, out: &mut Vec<u8>) -> Sent {
        let sql = String::from_utf8_lossy(message.string(0));
        let sender = if sql.ends_with(HELPERS) { Sender::Helper } else { Sender::Holder };
        let mut statements = Statements::new(&sql, self.backslashes);
        let mut lifts_guard = || statements.next() == Some(Some(Command::Rollback));
        let ending = self.guard.refusal().filter(|_| !(sender == Sender::Helper && lifts_guard()));
        let summary =
            if sender == Sender::Holder { self.summary(&sql) } else { Summary::default() };
        self.unfinished.refusal = ending.map(ended).or_else(|| self.refusal_of(summary));
        match &self.unfinished.refusal {
            Some(failing) => write_query(out, failing),
            None => {
                self.traces.ran(summary);
                match self.read_batch(&sql, sender) {
                    Some(exchanged) => write_query(out, &exchanged),
                    None => out.extend_from_slice(message.bytes),
                }
                self.unfinished.text = Some(shown(&sql, None));
                self.unfinished.sent.kind = summary.kind;
                // A helper hears from the driver how its own statement went.
                if sender == Sender::Holder {
                    self.unfinished.place = self.guard.place();
                }
            }
        }
        self.finish_request()
    }

    fn refusal_of(&self, statement: Summary) -> Option<String> {
        match statement.effect {
            Effect::OnSession(it) if self.sharing == Sharing::Certain => {
                Some(failing("feature_not_supported", &it.refusal()))
            }
            _ if statement.listens => Some(failing("feature_not_supported", NO_LISTENING)),
            _ => None,
        }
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
                return statements.next().map(|_| format!("{kept} {}", ended(ending)));
            }
        }
    }

    fn finish_request(&mut self) -> Sent {
        if self.unanswered.is_empty() {
            self.changed = Some(Moment::now());
        }
        if let Some(text) = self.unfinished.text.as_ref().filter(|it| !it.start.starts_with(OURS)) {
            self.unfinished.running = match &text.shape {
                Some(shape) => self.record.begin_shape(shape),
                None => self.record.begin(&text.start, Dialect::Postgres),
            };
        }
        let sent = self.unfinished.sent;
        self.unanswered.push_back(std::mem::take(&mut self.unfinished));
        sent
    }

    /// Whether [`Self::receive`] has a use for the server's messages with this tag.
    pub(super) fn reads(tag: u8) -> bool {
        matches!(tag, b'1' | b'2' | b'C' | b'K' | b'S' | b'Z')
    }

    pub(super) fn receive(&mut self, message: &Message<'_>) {
        match (message.tag(), self.unanswered.front_mut()) {
            // ParseComplete
            (b'1', Some(request)) => request.prepares = None,
            // BindComplete
            (b'2', _) => self.binds.accepted += 1,
            // CommandComplete
            (b'C', Some(request)) => {
                let tag = message.string(0);
                self.has_deallocated |= tag.starts_with(b"DEALLOCATE") || tag == b"DISCARD ALL";
                self.guard.completed(request.place, tag);
            }
            // BackendKeyData
            (b'K', _) => {
                self.announced_pid = message.body().first_chunk().copied().map(i32::from_be_bytes);
            }
            // ParameterStatus
            (b'S', _) => {
                self.traces.suspect();
                let [name, value] = [0, 1].map(|at| String::from_utf8_lossy(message.string(at)));
                self.reported.note(&name, &value);
                if name == "standard_conforming_strings" {
                    self.backslashes = match &*value {
                        "off" => Backslashes::InAllStrings,
                        _ => Backslashes::InEscapeStrings,
                    };
                }
            }
            (b'Z', _) => self.ready(message.string(0) != b"I"),
            _ => {}
        }
    }

    fn ready(&mut self, is_in_transaction: bool) {
        (self.changed, self.is_in_transaction) = (Some(Moment::now()), is_in_transaction);
        self.record.set_in_transaction(is_in_transaction);
        let Some(request) = self.unanswered.pop_front() else { return };
        drop(request.running);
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

fn shown(sql: &str, shape: Option<String>) -> Arc<Text> {
    let end = sql.char_indices().nth(SHOWN).map_or(sql.len(), |(end, _)| end);
    Arc::new(Text { start: sql[..end].into(), shape })
}

fn ended(ending: Ending) -> String {
    failing("invalid_transaction_state", &ending.refusal())
}

/// A statement that does nothing but fail with the reason.
fn failing(condition: &str, message: &str) -> String {
    format!("{OURS} DO $$BEGIN RAISE {condition} USING MESSAGE = '{message}'; END$$")
}
