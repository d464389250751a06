//! A connection's running or last statement, which its driver writes without the pool's lock.

use std::{
    cell::Cell,
    fmt, mem,
    panic::{self, RefUnwindSafe, UnwindSafe},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed},
    },
    task::Poll,
};

use spin::mutex::SpinMutex;

use super::dirt::Dirt;
use crate::{
    clock::{Moment, millis},
    model::Statement,
    stack::{Link, Origin},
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

    fn note_unlock(&self, sql: &str) {
        if self.has_cancelled_lock.load(Relaxed) && sql::releases_session_lock(sql) {
            self.has_cancelled_lock.store(false, Relaxed);
        }
    }

    #[inline]
    fn end(&self) {
        self.ended.store(Moment::now().0, Relaxed);
        self.state.store(DONE, Relaxed);
    }

    /// Gives when it began.
    fn run(&self) -> u64 {
        let now = Moment::now().0;
        self.began.store(now, Relaxed);
        self.state.store(RUNNING, Relaxed);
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
        sql::write_shape(&mut shape, sql, dialect);
        if let Some(is_open) = sql::opens_transaction(&shape) {
            record.in_transaction.store(is_open, Relaxed);
        }
        if IS_ON_A_POOL.get() && sql::takes_session_lock(&shape) {
            record.has_stray_lock.store(true, Relaxed);
        }
        record.note_unlock(&shape);
        drop(shape);
        Some(record.run())
    }

    /// For a statement that is sent with the next, and that nobody waits for.
    pub fn queued(&self, sql: &str) {
        self.0.iter().for_each(|record| record.note_unlock(sql));
    }

    /// As [`begin`](Self::begin), from what [`shape_of`](Self::shape_of) gave, for a driver that
    /// follows transactions and locks itself.
    pub fn begin_shape(&self, shape: &str) -> Running {
        let Some(record) = &self.0 else { return Running::default() };
        shape.clone_into(&mut record.shape.lock());
        Running(self.clone(), Some(record.run()))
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
        let mut shape = String::new();
        if self.is_on() {
            sql::write_shape(&mut shape, sql, dialect);
        }
        shape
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
    pub fn take_stray_lock(&self) -> Option<Dirt> {
        let record = self.0.as_ref()?;
        let take = |flag: &AtomicBool| flag.load(Relaxed) && flag.swap(false, Relaxed);
        match (take(&record.has_stray_lock), take(&record.has_cancelled_lock)) {
            (true, _) => Some(Dirt::SessionLock),
            (_, true) => Some(Dirt::CancelledLock),
            _ => None,
        }
    }

    /// `None` unless it began after `since`.
    pub(super) fn last(&self, since: Moment, now: Moment) -> Option<Statement> {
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
        match (&poll, self.record()) {
            (Poll::Pending, Some(record)) => record.state.store(RUNNING, Relaxed),
            (Poll::Ready(Some(_)), Some(record)) => record.state.store(BETWEEN_ROWS, Relaxed),
            _ => mem::take(self).answered(),
        }
        poll
    }

    /// Ends it, as not cancelled.
    #[inline]
    pub fn answered(mut self) {
        if let Some(record) = self.record() {
            record.end();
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
            record.end();
        }
    }
}

thread_local! {
    static MADE: Cell<Option<Origin>> = const { Cell::new(None) };
    static IS_ON_A_POOL: Cell<bool> = const { Cell::new(false) };
}

/// Where a statement was begun straight on a pool. Its checkout is blamed there, whatever polls it.
#[derive(Debug)]
pub struct Made(Option<Origin>);

impl Made {
    /// Takes the current stack, if `is_recorded`.
    #[inline(always)]
    #[track_caller]
    pub fn here(is_recorded: bool) -> Self {
        Self(if is_recorded { Some(Origin::capture(panic::Location::caller())) } else { None })
    }

    /// Runs one poll of that statement's stream or future.
    #[inline]
    pub fn around<T>(&mut self, poll: impl FnOnce() -> T) -> T {
        struct Restore(Option<Origin>, bool);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                MADE.set(self.0);
                IS_ON_A_POOL.set(self.1);
            }
        }

        let _outer = Restore(MADE.replace(self.0.take()), IS_ON_A_POOL.replace(true));
        poll()
    }

    /// For the checkout that this thread is making.
    #[inline]
    pub(super) fn link() -> Option<Link<Origin>> {
        MADE.get().inspect(|_| MADE.set(None)).map(Link::Made)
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
        assert_eq!(after(|_, running| drop(running)), Some(Dirt::CancelledLock));
        assert_eq!(after(|_, running| running.answered()), None);
        assert_eq!(after(|_, mut running| _ = running.polled(Poll::Ready(None::<()>))), None);
        let unlocks = |statements: &Statements, running| {
            drop(running);
            statements.queued("SELECT pg_advisory_unlock(7)");
        };
        assert_eq!(after(unlocks), None);
    }
}
