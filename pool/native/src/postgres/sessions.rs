//! Asking about a held session, and ending one, on a side connection that exists only meanwhile.

use std::{collections::HashMap, sync::Arc, time::SystemTime};

use parking_lot::Mutex;
use poolscope_instrument::model::{ServerActivity, ServerView};
use tokio::task::AbortHandle;
use tokio_postgres::{Row, types::Type};

use super::{Postgres, connection::OURS, literals::without_literals, transport::Io};

/// The process id alone may have gone to another session, or name one on another host.
const IS_OURS: &str = "FROM pg_catalog.pg_stat_activity WHERE pid = $1 AND backend_start = $2";

/// When a session began, if the server says.
type Start = Option<SystemTime>;

/// The manager's open sessions, by process id.
#[derive(Default)]
pub(super) struct Sessions(Mutex<HashMap<i32, Session>>);

#[derive(Clone)]
struct Session {
    start: Start,
    io: AbortHandle,
}

/// A session's entry, removed on drop.
pub(super) struct Registration {
    pub(super) pid: i32,
    start: Start,
    sessions: Arc<Sessions>,
}

impl Sessions {
    pub(super) fn register(self: &Arc<Self>, pid: i32, start: Start, io: &Io) -> Registration {
        self.0.lock().insert(pid, Session { start, io: io.0.abort_handle() });
        Registration { pid, start, sessions: self.clone() }
    }

    fn find(&self, pid: i32) -> Option<Session> {
        self.0.lock().get(&pid).cloned()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut sessions = self.sessions.0.lock();
        if sessions.get(&self.pid).is_some_and(|session| session.start == self.start) {
            sessions.remove(&self.pid);
        }
    }
}

impl Postgres {
    pub(super) async fn inspect(&self, pid: i32) -> Option<ServerView> {
        let columns = "state, query, pg_catalog.pg_blocking_pids(pid), \
                       (extract(epoch FROM clock_timestamp() - state_change) * 1000)::int8";
        let row = self.ask_about(pid, self.sessions.find(pid)?.start, columns).await?;
        let text = |column| row.try_get::<_, Option<&str>>(column).ok().flatten().unwrap_or("");
        let blockers: Vec<i32> = row.try_get(2).unwrap_or_default();

        let mut view = ServerView::default();
        view.session = pid.into();
        view.activity = match text(0) {
            _ if !blockers.is_empty() => ServerActivity::Blocked,
            "active" | "fastpath function call" => ServerActivity::Running,
            "idle" => ServerActivity::Idle,
            state if state.starts_with("idle in transaction") => ServerActivity::IdleInTransaction,
            _ => ServerActivity::Unknown,
        };
        view.since_ms = row.try_get::<_, i64>(3).map_or(0, |ms| ms.max(0).unsigned_abs());
        if !text(1).starts_with(OURS) {
            view.statement = without_literals(text(1));
        }
        view.blocked_by = blockers.into_iter().map(i64::from).collect();
        Some(view)
    }

    /// Ends a session from both sides: either may be out of reach.
    pub(super) async fn terminate(&self, pid: i32) {
        if let Some(session) = self.sessions.find(pid) {
            session.io.abort();
            self.ask_about(pid, session.start, "pg_catalog.pg_terminate_backend(pid)").await;
        }
    }

    async fn ask_about(&self, pid: i32, start: Start, columns: &str) -> Option<Row> {
        let mut config = self.config.clone();
        config.application_name("poolscope");
        let (client, mut io) = self.transport.connect(&config).await.ok()?;
        let sql = format!("{OURS} SELECT {columns} {IS_OURS}");
        let row =
            client.query_typed_opt(&sql, &[(&pid, Type::INT4), (&start, Type::TIMESTAMPTZ)]).await;
        drop(client);
        (&mut io.0).await.ok();
        row.ok()?
    }
}
