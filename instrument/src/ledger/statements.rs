//! A connection's running or last statement, which its driver writes without the pool's lock.

use std::{
    fmt, mem,
    panic::{RefUnwindSafe, UnwindSafe},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed},
    },
    task::Poll,
};

use spin::mutex::SpinMutex;

use super::{
    dirty::DirtyReason,
    made,
    session::{Session, SessionLock, SessionRecord},
    statement_times::{StatementTimer, StatementTimes},
    unanswered::{Unanswered, UnansweredRecord},
};
use crate::{
    clock::{Moment, millis},
    model::Statement,
    stack::Origin,
    text::sql::{self, Dialect},
};

const DONE: u8 = 0;
const RUNNING: u8 = 1;
/// A row has been handed out, and the next has not been asked for.
const BETWEEN_ROWS: u8 = 2;

/// A handle on one connection's record. The default keeps nothing.
#[derive(Clone, Default)]
pub struct Statements(Option<Arc<Record>>);

impl UnwindSafe for Statements {}
impl RefUnwindSafe for Statements {}

#[derive(Default)]
struct Record {
    /// The reader only tries it.
    shape: SpinMutex<String>,
    state: AtomicU8,
    /// Tells a statement from an earlier one that ends later, as in a pipeline.
    began: AtomicU64,
    ended: AtomicU64,
    /// The time that this hold has waited for the server, less the wait that began at `waiting_since`.
    busy_ns: AtomicU64,
    waiting_since: AtomicU64,
    timer: StatementTimer,
    /// Only where holds are followed.
    session: Option<SessionRecord>,
    session_lock: SessionLock,
    unanswered: UnansweredRecord,
    in_transaction: AtomicBool,
    server_has_transaction: AtomicBool,
    has_stray_lock: AtomicBool,
    has_cancelled_lock: AtomicBool,
}

impl Record {
    #[cold]
    fn note_cancelled(&self) {
        if sql::takes_session_lock(&self.shape.lock()) {
            self.has_cancelled_lock.store(true, Relaxed);
        }
    }

    #[cold]
    fn leave_unanswered(&self) {
        self.unanswered.set(&self.shape.lock(), self.state.load(Relaxed) == BETWEEN_ROWS);
    }

    fn note_unlock(&self, shape: &str) {
        if self.has_cancelled_lock.load(Relaxed) && sql::releases_session_lock(shape) {
            self.has_cancelled_lock.store(false, Relaxed);
        }
    }

    #[inline]
    fn busy_ns(&self, now: impl FnOnce() -> Moment) -> u64 {
        let is_waiting = self.state.load(Relaxed) == RUNNING;
        let since = Moment(self.waiting_since.load(Relaxed));
        self.busy_ns.load(Relaxed) + if is_waiting { now().nanos_since(since) } else { 0 }
    }

    /// Gives the time.
    #[inline]
    fn enter(&self, state: u8) -> u64 {
        let now = Moment::now();
        let (earlier, busy_ns) = (self.busy_ns.load(Relaxed), self.busy_ns(|| now));
        self.busy_ns.store(busy_ns, Relaxed);
        self.timer.add(busy_ns.saturating_sub(earlier));
        if state == RUNNING { &self.waiting_since } else { &self.ended }.store(now.0, Relaxed);
        self.state.store(state, Relaxed);
        self.session.iter().for_each(SessionRecord::note_worker);
        now.0
    }

    #[inline]
    fn end(&self) {
        self.enter(DONE);
    }

    /// Gives when it began.
    fn run(&self, shape: &str) -> u64 {
        let now = self.enter(RUNNING);
        self.timer.begin(shape);
        self.began.store(now, Relaxed);
        now
    }
}

/// A statement that counts as running until this is dropped.
#[derive(Default)]
#[must_use]
pub struct Running(Statements, Option<u64>);

impl Statements {
    /// A record that keeps what it is told.
    pub fn kept() -> Self {
        Self(Some(Arc::default()))
    }

    /// One that also keeps what its session has written and locked.
    pub(crate) fn with_session() -> Self {
        Self(Some(Arc::new(Record {
            session: Some(SessionRecord::default()),
            ..Record::default()
        })))
    }

    /// Whether anything is kept.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    /// Keeps the shape of `sql`, and no literal of it.
    pub fn begin(&self, sql: &str, dialect: Dialect) -> Running {
        self.start(sql, dialect)
            .map_or_else(Running::default, |began| Running(self.clone(), Some(began)))
    }

    /// A guard for whichever statement is [`start`](Self::start)ed, for a driver that runs one at a time.
    /// That counts as cancelled unless the guard sees its [answer](Running::answered).
    pub fn guard(&self) -> Running {
        Running(self.clone(), None)
    }

    /// As [`begin`](Self::begin), with its guard elsewhere.
    pub fn start(&self, sql: &str, dialect: Dialect) -> Option<u64> {
        let record = self.0.as_ref()?;
        let mut shape = record.shape.lock();
        let was_in_transaction = record.in_transaction.load(Relaxed);
        if let Some(is_open) = sql::write_shape(&mut shape, sql, dialect) {
            record.in_transaction.store(is_open, Relaxed);
        }
        if let Some(session) = &record.session {
            session.note(&shape, was_in_transaction);
        }
        if record.session_lock.note(&shape) && made::is_on_a_pool() {
            record.has_stray_lock.store(true, Relaxed);
        }
        record.note_unlock(&shape);
        Some(record.run(&shape))
    }

    /// For a PostgreSQL statement that is sent with the next, and that nobody waits for.
    pub fn queued(&self, sql: &str) {
        if let Some(record) = self.0.as_ref().filter(|it| it.has_cancelled_lock.load(Relaxed)) {
            record.note_unlock(&sql::shape(sql, Dialect::Postgres));
        }
    }

    /// As [`begin`](Self::begin), from what [`shape_of`](Self::shape_of) gave, for a driver that
    /// follows transactions and locks itself.
    pub fn begin_shape(&self, shape: &str) -> Running {
        let Some(record) = &self.0 else { return Running::default() };
        shape.clone_into(&mut record.shape.lock());
        record.session_lock.note(shape);
        Running(self.clone(), Some(record.run(shape)))
    }

    /// The same for a Redis command. Only its name is kept, and only if that is a plain word.
    pub fn begin_command(&self, name: &[u8]) -> Running {
        let is_plain = |name: &&str| {
            name.len() <= 32
                && name.bytes().all(|it| it.is_ascii_alphabetic() || b"._".contains(&it))
        };
        self.begin_shape(str::from_utf8(name).ok().filter(is_plain).unwrap_or("?"))
    }

    /// The holder waits for the server again, as for more rows of its last statement.
    pub fn resume(&self) -> Running {
        let Some(record) = &self.0 else { return Running::default() };
        record.enter(RUNNING);
        Running(self.clone(), Some(record.began.load(Relaxed)))
    }

    /// The same for a query whose `Display` writes its SQL first, and then its parameters.
    pub fn begin_displayed(&self, query: &dyn fmt::Display, dialect: Dialect) -> Running {
        struct FirstPart<'a>(&'a Statements, Running, Dialect);

        impl fmt::Write for FirstPart<'_> {
            fn write_str(&mut self, sql: &str) -> fmt::Result {
                self.1 = self.0.begin(sql, self.2);
                Err(fmt::Error)
            }
        }

        let mut first = FirstPart(self, Running::default(), dialect);
        let _ = fmt::write(&mut first, format_args!("{query}"));
        first.1
    }

    /// What may be kept of `sql` until it is run, as for a prepared statement.
    pub fn shape_of(&self, sql: &str, dialect: Dialect) -> String {
        if self.is_on() { sql::shape(sql, dialect) } else { String::new() }
    }

    /// What the driver believes, which counts for more than a statement's words.
    #[inline]
    pub fn set_in_transaction(&self, is_open: bool) {
        self.0.iter().for_each(|record| record.in_transaction.store(is_open, Relaxed));
    }

    /// The same from the server itself.
    #[inline]
    pub fn server_says(&self, is_open: bool) {
        self.set_in_transaction(is_open);
        self.0.iter().for_each(|record| record.server_has_transaction.store(is_open, Relaxed));
    }

    /// Whether the server's last word was that a transaction is open.
    #[inline]
    pub fn server_has_transaction(&self) -> bool {
        self.0.as_ref().is_some_and(|record| record.server_has_transaction.load(Relaxed))
    }

    /// A session's lock that nobody will release, if one was taken since the last call.
    #[inline]
    pub fn take_stray_lock(&self) -> Option<DirtyReason> {
        let record = self.0.as_ref()?;
        let take = |flag: &AtomicBool| flag.load(Relaxed) && flag.swap(false, Relaxed);
        match (take(&record.has_stray_lock), take(&record.has_cancelled_lock)) {
            (true, _) => Some(DirtyReason::SessionLock),
            (_, true) => Some(DirtyReason::CancelledLock),
            _ => None,
        }
    }

    /// A hold from `origin` begins, whose statements count in `times`.
    #[inline]
    pub(crate) fn begin_hold(&self, origin: Origin, times: &Arc<StatementTimes>) {
        if let Some(record) = &self.0 {
            record.busy_ns.store(0, Relaxed);
            record.timer.begin_hold(times, origin.id());
        }
    }

    /// How long its holder has waited for the server.
    #[inline]
    pub fn busy_ns(&self, now: impl FnOnce() -> Moment) -> u64 {
        self.0.as_ref().map_or(0, |record| record.busy_ns(now))
    }

    /// Whether its holder waits for the server now.
    pub(crate) fn is_running(&self) -> bool {
        self.0.as_ref().is_some_and(|record| record.state.load(Relaxed) == RUNNING)
    }

    /// When such a wait last ended.
    pub(crate) fn last_answer(&self) -> Moment {
        Moment(self.0.as_ref().map_or(0, |record| record.ended.load(Relaxed)))
    }

    /// Whether it was the current task that waited.
    pub(crate) fn was_answered_here(&self) -> bool {
        self.0
            .as_ref()
            .and_then(|it| it.session.as_ref())
            .is_some_and(SessionRecord::was_worked_here)
    }

    pub(crate) fn session(&self) -> Session {
        let read = |record: &Arc<Record>| {
            let transaction = record.session.as_ref()?.read(record.in_transaction.load(Relaxed));
            Some(Session { transaction, has_lock: record.session_lock.is_held() })
        };
        self.0.as_ref().and_then(read).unwrap_or_default()
    }

    /// Whether it took a session's lock after `since` and keeps that, outside any transaction.
    pub(super) fn keeps_session_lock(&self, since: Moment, now: Moment) -> bool {
        let is_free = |record: &Record| !record.in_transaction.load(Relaxed);
        self.0.as_deref().is_some_and(|it| it.session_lock.is_kept(since, now) && is_free(it))
    }

    /// Nobody waits for the last statement's answer any more, and it has not come.
    pub fn leave_unanswered(&self) {
        self.0.iter().for_each(|record| record.leave_unanswered());
    }

    /// The server has answered something, so no earlier statement occupies the connection.
    #[inline]
    pub fn is_in_step(&self) {
        self.0.iter().for_each(|record| record.unanswered.clear());
    }

    /// The hold from `origin` ends.
    #[inline]
    pub(crate) fn end_hold(&self, origin: Origin) {
        if let Some(record) = &self.0 {
            record.unanswered.sign(origin);
            record.timer.end_hold();
        }
    }

    pub(super) fn unanswered(&self, now: Moment) -> Option<Unanswered> {
        self.0.as_ref()?.unanswered.read(now)
    }

    /// `None` unless it began after `since`.
    pub(crate) fn last(&self, since: Moment, now: Moment) -> Option<Statement> {
        let record = self.0.as_ref().filter(|record| record.began.load(Relaxed) >= since.0)?;
        let state = record.state.load(Relaxed);
        let changed = if state == DONE { &record.ended } else { &record.began };
        Some(Statement {
            text: record.shape.try_lock()?.clone(),
            running: state == RUNNING,
            has_unread_rows: state == BETWEEN_ROWS,
            in_transaction: record.in_transaction.load(Relaxed),
            since_ms: millis(now.running_since(Moment(changed.load(Relaxed)))),
        })
    }
}

impl Running {
    #[inline]
    fn record(&self) -> Option<&Record> {
        self.0
            .0
            .as_deref()
            .filter(|record| self.1.is_none_or(|began| began == record.began.load(Relaxed)))
    }

    /// Passes on what a poll of its rows gave.
    #[inline]
    pub fn polled<T>(&mut self, poll: Poll<Option<T>>) -> Poll<Option<T>> {
        let state = if poll.is_pending() { RUNNING } else { BETWEEN_ROWS };
        match self.record().filter(|_| !matches!(poll, Poll::Ready(None))) {
            // The clock is read only where the rows at hand run out.
            Some(record) if record.state.load(Relaxed) == state => {}
            Some(record) => {
                record.enter(state);
                if state == BETWEEN_ROWS {
                    record.unanswered.clear();
                }
            }
            None => mem::take(self).answered(),
        }
        poll
    }

    /// Lasts until `answer` is ready.
    pub async fn until<T>(self, answer: impl Future<Output = T>) -> T {
        let answer = answer.await;
        self.answered();
        answer
    }

    /// Ends it, as not cancelled.
    #[inline]
    pub fn answered(mut self) {
        if let Some(record) = self.record() {
            record.end();
            record.unanswered.clear();
        }
        self.0 = Statements::default();
    }
}

impl Drop for Running {
    #[inline]
    fn drop(&mut self) {
        if let Some(record) = self.record() {
            if self.1.is_none() && record.state.load(Relaxed) == RUNNING {
                record.note_cancelled();
            }
            if self.1.is_none() && record.state.load(Relaxed) != DONE {
                record.leave_unanswered();
            }
            record.end();
        }
    }
}

impl fmt::Debug for Statements {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

impl fmt::Debug for Running {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_is_stray_if_its_wait_was_cancelled_and_no_unlock_follows() {
        let after = |end: fn(&Statements, Running)| {
            let statements = Statements::kept();
            let running = statements.guard();
            statements.start("SELECT pg_advisory_lock($1)", Dialect::Postgres);
            end(&statements, running);
            statements.take_stray_lock()
        };
        assert_eq!(after(|_, running| drop(running)), Some(DirtyReason::CancelledLock));
        assert_eq!(after(|_, running| running.answered()), None);
        assert_eq!(after(|_, mut running| _ = running.polled(Poll::Ready(None::<()>))), None);
        let unlocks = |statements: &Statements, running| {
            drop(running);
            statements.queued("SELECT pg_advisory_unlock(7)");
        };
        assert_eq!(after(unlocks), None);
    }

    #[test]
    fn the_first_cancelled_statement_is_kept_until_the_server_answers_another() {
        let statements = Statements::kept();
        let run = |sql| {
            let running = statements.guard();
            statements.start(sql, Dialect::Postgres);
            running
        };
        let left = || statements.unanswered(Moment::now()).map(|it| it.text);
        drop(run("select slow()"));
        drop(run("select behind_it()"));
        assert_eq!(left().unwrap(), "select slow()");
        run("select 1").answered();
        assert_eq!(left(), None);
    }
}
