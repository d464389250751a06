//! The manager's open sessions: what each is doing, and ending one from outside.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use poolscope_instrument::model::{ServerActivity, ServerView};
use tokio::task::AbortHandle;
use tokio_postgres::{Client, Config, Row, types::Type};

use super::{
    error::Reply,
    sharing::Proxies,
    transport::{Cancel, Link, Route, one_row},
    wire::{OURS, Sharing, Wire},
};

/// The process id alone may have gone to another session, or name one on another host.
const IS_OURS: &str = "FROM pg_catalog.pg_stat_activity WHERE pid = $1 AND backend_start = $2";

/// How long a proxy gets to pass a cancellation on, which it does only for a client that is there.
const PASSING_ON: Duration = Duration::from_secs(1);

/// When a session began, if the server says.
type Start = Option<SystemTime>;

#[derive(Default)]
pub(super) struct Sessions {
    by_id: Mutex<HashMap<i64, Session>>,
    /// Behind a pooler no process is a connection's own, so the ids count down from -1.
    last_made_up: AtomicI64,
    last_login_failed: AtomicBool,
    proxies: Proxies,
}

#[derive(Clone)]
pub(super) struct Session {
    id: i64,
    pid: i32,
    start: Start,
    io: Arc<AbortHandle>,
    wire: Wire,
    /// Through a proxy, which may give the process to another client once ours has gone.
    proxied: Option<Cancel>,
}

/// A session's entry, removed on drop.
pub(super) struct Registration {
    pub(super) id: i64,
    pub(super) pid: i32,
    pub(super) is_proxied: bool,
    pub(super) sharing: Sharing,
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
    /// Also tells the wire whether there is a pooler: as `has_pooler` says, else as a proxy behaves.
    pub(super) async fn register(
        self: &Arc<Self>,
        link: &Link,
        (route, address): (&Route, Config),
        has_pooler: Option<bool>,
    ) -> Reply<Registration> {
        let identity = format!(
            "{OURS} SELECT pid, (SELECT backend_start FROM pg_catalog.pg_stat_get_activity(pid)) \
             FROM pg_catalog.pg_backend_pid() AS own(pid)"
        );
        let identity = one_row(&link.client, &identity).await?;
        let (pid, start) = (identity.try_get(0)?, identity.try_get(1)?);
        let is_proxied = link.wire.read().announced_pid != Some(pid);
        let sharing = match has_pooler {
            Some(true) => Sharing::Certain,
            None if is_proxied => {
                if self.has_open(pid, start).await {
                    self.proxies.saw_sharing(&address);
                }
                self.proxies.judge(route, address, link, pid).await
            }
            _ => Sharing::Never,
        };
        link.wire.read().sharing = sharing;
        let has_pooler = sharing == Sharing::Certain;
        let id = if has_pooler { self.last_made_up.fetch_sub(1, Relaxed) - 1 } else { pid.into() };
        let is_proxied = is_proxied || has_pooler;
        let proxied = is_proxied.then(|| link.canceller.handle());
        let (io, wire) = (Arc::new(link.io.0.abort_handle()), link.wire.clone());
        self.by_id.lock().insert(id, Session { id, pid, start, io, wire, proxied });
        Ok(Registration { id, pid, is_proxied, sharing, start, sessions: self.clone() })
    }

    /// One that is just closing may have passed its process on, so it gets time to end.
    async fn has_open(&self, pid: i32, start: Start) -> bool {
        let Some(session) = self.find(pid.into()).filter(|it| it.start == start) else {
            return false;
        };
        if !session.io.is_finished() {
            tokio::time::sleep(PASSING_ON).await;
        }
        !session.io.is_finished()
    }

    pub(super) fn find(&self, id: i64) -> Option<Session> {
        self.by_id.lock().get(&id).cloned()
    }

    /// One that the server can be asked about, as its process is its own.
    pub(super) fn find_own(&self, id: i64) -> Option<Session> {
        self.find(id).filter(|session| session.wire.read().sharing != Sharing::Certain)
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
        let mut sessions = self.sessions.by_id.lock();
        if sessions.get(&self.id).is_some_and(|session| session.start == self.start) {
            sessions.remove(&self.id);
        }
    }
}

impl Session {
    /// What the wire shows.
    pub(super) fn observe(&self) -> ServerView {
        let mut view = self.wire.read().view();
        view.session = self.id;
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

    /// Cuts the link, and says whether the process is still ours to end. Through a proxy it is not,
    /// so a running statement is cancelled first.
    pub(super) async fn cut(&self) -> bool {
        // On drop, as the caller's deadline may come first.
        let _cut = Cut(&self.io);
        if let Some(cancel) = &self.proxied {
            let stopping = async {
                if self.wire.read().is_busy() {
                    cancel().await;
                }
                while self.wire.read().is_busy() {
                    tokio::time::sleep(PASSING_ON / 100).await;
                }
            };
            tokio::time::timeout(PASSING_ON, stopping).await.ok();
        }
        self.proxied.is_none()
    }

    pub(super) async fn ask(&self, other: &Client, question: Question) -> Option<Row> {
        let columns = match question {
            Question::Activity => "state, pg_catalog.pg_blocking_pids(pid)",
            Question::Terminate => "pg_catalog.pg_terminate_backend(pid)",
        };
        let sql = format!("{OURS} SELECT {columns} {IS_OURS}");
        let rows = other
            .query_typed(&sql, &[(&self.pid, Type::INT4), (&self.start, Type::TIMESTAMPTZ)])
            .await;
        rows.ok()?.pop()
    }
}

struct Cut<'a>(&'a AbortHandle);

impl Drop for Cut<'_> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
