//! A SQLite connection whose calls run in order, off the runtime's threads.

use std::{
    collections::VecDeque,
    fmt,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;
use poolscope_instrument::recorder::Statements;
use rusqlite::{InterruptHandle, Params, Row};
use tokio::{runtime::Handle, sync::oneshot};

use super::{error::interrupted, guard::Guard, session::Session, trace};
use crate::{Condition, Control, Ending, runtime};

/// Runs a call, and gives the step that tells its caller.
type Job = Box<dyn FnOnce(&mut rusqlite::Connection, &Guard) -> Box<dyn FnOnce()> + Send>;

/// A call's result or panic, once it has run.
type Outcome<T> = oneshot::Receiver<std::thread::Result<rusqlite::Result<T>>>;

/// A SQLite connection for async code. It has no thread of its own. See the [example](super).
pub struct Connection {
    worker: Arc<Worker>,
    interrupt: InterruptHandle,
}

/// Lock order: `sqlite`, then `backlog`. A job is taken only under `sqlite`, which keeps the order.
struct Worker {
    sqlite: Mutex<Option<rusqlite::Connection>>,
    backlog: Mutex<Backlog>,
    guard: Guard,
    session: Session,
    statements: OnceLock<Statements>,
}

#[derive(Default)]
struct Backlog {
    jobs: VecDeque<Job>,
    /// Those queued and the one that runs.
    unfinished: usize,
    /// As of the last finished job.
    in_transaction: bool,
}

impl Worker {
    fn work_off(&self) {
        let mut sqlite = self.sqlite.lock();
        let Some(sqlite) = &mut *sqlite else { return };
        loop {
            let Some(job) = self.backlog.lock().jobs.pop_front() else { return };
            let reply = self.traced(sqlite, |sqlite| job(sqlite, &self.guard));
            self.guard.after_call(sqlite);
            self.session.after_call(sqlite);
            // Before the reply, so that a holder who returns at once is seen to have finished.
            let mut backlog = self.backlog.lock();
            backlog.unfinished -= 1;
            backlog.in_transaction = !sqlite.is_autocommit();
            drop(backlog);
            reply();
        }
    }

    /// `call` does not unwind.
    fn traced<T>(
        &self,
        sqlite: &mut rusqlite::Connection,
        call: impl FnOnce(&mut rusqlite::Connection) -> T,
    ) -> T {
        match self.statements.get() {
            Some(statements) => trace::kept(statements, sqlite, call),
            None => call(sqlite),
        }
    }

    fn close(&self) {
        self.work_off();
        *self.sqlite.lock() = None;
    }
}

impl Connection {
    pub(super) fn new(sqlite: rusqlite::Connection, guard: Guard, session: Session) -> Self {
        let interrupt = sqlite.get_interrupt_handle();
        let worker = Worker {
            sqlite: Mutex::new(Some(sqlite)),
            backlog: Mutex::default(),
            guard,
            session,
            statements: OnceLock::new(),
        };
        Self { worker: Arc::new(worker), interrupt }
    }

    pub(super) fn keep_statements(&self, statements: Statements) {
        let _ = self.worker.statements.set(statements);
    }

    /// Runs `work` on a blocking thread, after this connection's earlier calls.
    ///
    /// Once polled, it runs to its end even if the future is dropped. Its panic is the caller's.
    pub async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut rusqlite::Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> rusqlite::Result<T> {
        wait_for(self.start(work)).await
    }

    pub(super) fn start<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut rusqlite::Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Outcome<T> {
        self.queue(|sqlite, guard| guard.admit(|| work(sqlite)))
    }

    fn queue<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut rusqlite::Connection, &Guard) -> rusqlite::Result<T> + Send + 'static,
    ) -> Outcome<T> {
        let (sender, receiver) = oneshot::channel();
        let mut backlog = self.worker.backlog.lock();
        backlog.unfinished += 1;
        backlog.jobs.push_back(Box::new(move |sqlite, guard| {
            let result = catch_unwind(AssertUnwindSafe(|| work(sqlite, guard)));
            Box::new(move || drop(sender.send(result)))
        }));
        drop(backlog);
        let worker = self.worker.clone();
        runtime::current().spawn_blocking(move || worker.work_off());
        receiver
    }

    /// Runs `work` on this thread, after this connection's earlier calls. Not for async code.
    pub fn blocking_call<T>(&mut self, work: impl FnOnce(&mut rusqlite::Connection) -> T) -> T {
        self.worker.work_off();
        let mut sqlite = self.worker.sqlite.lock();
        let sqlite = sqlite.as_mut().expect("only dropping a connection closes it");
        let result =
            self.worker.traced(sqlite, |sqlite| catch_unwind(AssertUnwindSafe(|| work(sqlite))));
        self.worker.guard.after_call(sqlite);
        self.worker.session.after_call(sqlite);
        self.worker.backlog.lock().in_transaction = !sqlite.is_autocommit();
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Runs a statement, and gives the number of rows that it changed.
    ///
    /// As a [`call`](Self::call), it runs to its end even if it is cancelled.
    pub async fn execute(
        &self,
        sql: impl Into<String>,
        params: impl Params + Send + 'static,
    ) -> rusqlite::Result<usize> {
        let sql = sql.into();
        self.call(move |sqlite| sqlite.execute(&sql, params)).await
    }

    /// Runs statements that are separated by `;`.
    ///
    /// As a [`call`](Self::call), it runs to its end even if it is cancelled.
    pub async fn execute_batch(&self, sql: impl Into<String>) -> rusqlite::Result<()> {
        let sql = sql.into();
        self.call(move |sqlite| sqlite.execute_batch(&sql)).await
    }

    /// Gives a statement's rows, each as `read` makes it.
    ///
    /// As a [`call`](Self::call), it runs to its end even if it is cancelled.
    pub async fn query<T: Send + 'static>(
        &self,
        sql: impl Into<String>,
        params: impl Params + Send + 'static,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T> + Send + 'static,
    ) -> rusqlite::Result<Vec<T>> {
        let sql = sql.into();
        self.call(move |sqlite| sqlite.prepare(&sql)?.query_map(params, read)?.collect()).await
    }

    pub(super) fn condition(&self) -> Condition {
        match *self.worker.backlog.lock() {
            Backlog { unfinished: 1.., .. } => Condition::Unknown,
            Backlog { in_transaction: true, .. } => Condition::InTransaction,
            _ if self.worker.guard.is_on() => Condition::InTransaction,
            _ if self.worker.session.is_changed() => Condition::SessionChanged,
            _ => Condition::Clean,
        }
    }

    pub(super) async fn control(&self, control: Control) -> rusqlite::Result<()> {
        wait_for(self.queue(move |sqlite, guard| guard.control(sqlite, control))).await
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        self.worker.guard.ending()
    }

    /// Waits for any calls that a cancelled holder left.
    pub(super) async fn settle(&self) -> rusqlite::Result<()> {
        wait_for(self.queue(|_, _| Ok(()))).await
    }

    /// Puts the watched pragmas back.
    pub(super) async fn restore(&self) -> rusqlite::Result<()> {
        let worker = self.worker.clone();
        let restoring = self.queue(move |sqlite, _| {
            worker.session.restore(sqlite);
            Ok(())
        });
        wait_for(restoring).await
    }

    pub(super) fn interrupt(&self) {
        self.interrupt.interrupt();
    }

    pub(super) async fn close(self) {
        self.interrupt();
        let worker = self.worker.clone();
        tokio::task::spawn_blocking(move || worker.close()).await.ok();
    }
}

impl Drop for Connection {
    /// Closing can write a checkpoint, which a runtime thread must not wait for.
    fn drop(&mut self) {
        let is_closed = self.worker.sqlite.try_lock().is_some_and(|sqlite| sqlite.is_none());
        if !is_closed && let Ok(runtime) = Handle::try_current() {
            let worker = self.worker.clone();
            runtime.spawn_blocking(move || worker.close());
        }
    }
}

async fn wait_for<T>(outcome: Outcome<T>) -> rusqlite::Result<T> {
    match outcome.await {
        Ok(result) => result.unwrap_or_else(|panic| resume_unwind(panic)),
        Err(_) => Err(interrupted()),
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("condition", &self.condition()).finish()
    }
}
