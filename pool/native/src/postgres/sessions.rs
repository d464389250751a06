//! The manager's open sessions: what each is doing, and ending one from outside.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::SystemTime,
};

use parking_lot::Mutex;
use poolscope_instrument::model::{ServerActivity, ServerView};
use tokio::task::AbortHandle;
use tokio_postgres::{Client, Row, types::Type};

use super::{
    error::Reply,
    transport::Link,
    wire::{OURS, Wire},
};

/// The process id alone may have gone to another session, or name one on another host.
const IS_OURS: &str = "FROM pg_catalog.pg_stat_activity WHERE pid = $1 AND backend_start = $2";

/// When a session began, if the server says.
type Start = Option<SystemTime>;

#[derive(Default)]
pub(super) struct Sessions {
    by_pid: Mutex<HashMap<i32, Session>>,
    last_login_failed: AtomicBool,
}

#[derive(Clone)]
pub(super) struct Session {
    pid: i32,
    start: Start,
    io: AbortHandle,
    wire: Wire,
}

/// A session's entry, removed on drop.
pub(super) struct Registration {
    pub(super) pid: i32,
    start: Start,
    sessions: Arc<Sessions>,
}

/// What one session can ask about another.
#[derive(Clone, Copy)]
pub(super) enum Question {
    Activity,
    Terminate,
}

impl Sessions {
    pub(super) async fn register(self: &Arc<Self>, link: &Link) -> Reply<Registration> {
        let identity = format!(
            "{OURS} SELECT pid, (SELECT backend_start FROM pg_catalog.pg_stat_get_activity(pid)) \
             FROM pg_catalog.pg_backend_pid() AS own(pid)"
        );
        let identity = link.client.query_typed_one(&identity, &[]).await?;
        let (pid, start) = (identity.try_get(0)?, identity.try_get(1)?);
        let session = Session { pid, start, io: link.io.0.abort_handle(), wire: link.wire.clone() };
        self.by_pid.lock().insert(pid, session);
        Ok(Registration { pid, start, sessions: self.clone() })
    }

    pub(super) fn find(&self, id: i64) -> Option<Session> {
        self.by_pid.lock().get(&id.try_into().ok()?).cloned()
    }

    pub(super) fn note_login(&self, has_worked: bool) {
        self.last_login_failed.store(!has_worked, Relaxed);
    }

    /// A login for a finding must not add to failed ones, which can lock an account.
    pub(super) fn do_logins_work(&self) -> bool {
        !self.last_login_failed.load(Relaxed)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut sessions = self.sessions.by_pid.lock();
        if sessions.get(&self.pid).is_some_and(|session| session.start == self.start) {
            sessions.remove(&self.pid);
        }
    }
}

impl Session {
    /// What the wire shows.
    pub(super) fn observe(&self) -> ServerView {
        let mut view = self.wire.read().view();
        view.session = self.pid.into();
        if self.io.is_finished() {
            view.activity = ServerActivity::Unknown;
        }
        view
    }

    /// What the wire shows, put right by the answer to [`Question::Activity`].
    pub(super) fn view(&self, row: &Row) -> ServerView {
        let blockers: Vec<i32> = row.try_get(1).unwrap_or_default();
        let mut view = self.observe();
        view.activity = match row.try_get::<_, Option<&str>>(0).ok().flatten().unwrap_or("") {
            _ if !blockers.is_empty() => ServerActivity::Blocked,
            "active" | "fastpath function call" => ServerActivity::Running,
            "idle" => ServerActivity::Idle,
            state if state.starts_with("idle in transaction") => ServerActivity::IdleInTransaction,
            _ => view.activity,
        };
        view.blocked_by = blockers.into_iter().map(i64::from).collect();
        view
    }

    pub(super) fn cut(&self) {
        self.io.abort();
    }

    pub(super) async fn ask(&self, other: &Client, question: Question) -> Option<Row> {
        let columns = match question {
            Question::Activity => "state, pg_catalog.pg_blocking_pids(pid)",
            Question::Terminate => "pg_catalog.pg_terminate_backend(pid)",
        };
        let sql = format!("{OURS} SELECT {columns} {IS_OURS}");
        let (pid, start) = (&self.pid, &self.start);
        other.query_typed_opt(&sql, &[(pid, Type::INT4), (start, Type::TIMESTAMPTZ)]).await.ok()?
    }
}
