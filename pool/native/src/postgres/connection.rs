//! One PostgreSQL session, and how the pool tells what a holder did to it.

use std::{
    fmt,
    ops::{Deref, DerefMut},
    sync::{
        LazyLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio_postgres::{Client, SimpleQueryMessage, error::SqlState};

use super::{
    Postgres, Reply,
    sessions::Registration,
    transport::{Io, Transport},
};
use crate::Condition;

/// Starts the pool's own statements, so that they are not taken for a holder's.
pub(super) const OURS: &str = "/* poolscope */";

/// The settings whose change makes a session a changed one.
const WATCHED: &[&str] = &[
    "role",
    "session_authorization",
    "search_path",
    "TimeZone",
    "statement_timeout",
    "lock_timeout",
    "default_transaction_isolation",
    "default_transaction_read_only",
    "synchronous_commit",
    "session_replication_role",
    "row_security",
];

/// The first column says whether a transaction was open: only then did it begin before this
/// statement did. The rest is the session's state.
static PROBE: LazyLock<String> = LazyLock::new(|| {
    let settings = WATCHED.iter().map(|name| format!(", pg_catalog.current_setting('{name}')"));
    format!(
        "{OURS} SELECT pg_catalog.now() <> pg_catalog.statement_timestamp(), \
         pg_catalog.pg_advisory_unlock_all(){}",
        settings.collect::<String>()
    )
});

/// How long a session gets to end by itself before its statement is cancelled.
const GRACE: Duration = Duration::from_millis(50);

/// A PostgreSQL connection, which derefs to [`Client`].
pub struct Connection {
    client: Client,
    io: Io,
    registration: Registration,
    /// The session's state when it was opened.
    baseline: Vec<String>,
    /// Whether anyone has reached the client since the last examination.
    used: AtomicBool,
}

impl Connection {
    pub(super) async fn open(manager: &Postgres) -> Reply<Self> {
        let (client, io) = manager.transport.connect(&manager.config).await?;
        let identity = format!(
            "{OURS} SELECT pid, (SELECT backend_start FROM pg_catalog.pg_stat_get_activity(pid)) \
             FROM pg_catalog.pg_backend_pid() AS own(pid)"
        );
        let identity = client.query_typed_one(&identity, &[]).await?;
        let registration =
            manager.sessions.register(identity.try_get(0)?, identity.try_get(1)?, &io);
        for sql in &manager.on_connect {
            client.batch_execute(sql).await?;
        }
        let baseline = probe(&client).await?.into_iter().skip(1).collect();
        Ok(Self { client, io, registration, baseline, used: AtomicBool::new(false) })
    }

    /// The id of the server's process for this session, as in `pg_stat_activity`.
    pub fn backend_pid(&self) -> i32 {
        self.registration.pid
    }

    pub(super) fn has_ended(&self) -> bool {
        self.client.is_closed()
    }

    pub(super) fn was_used(&mut self) -> bool {
        *self.used.get_mut()
    }

    pub(super) async fn ping(&self) -> Reply<()> {
        self.client.batch_execute(OURS).await
    }

    pub(super) async fn examine(&mut self) -> Reply<Condition> {
        *self.used.get_mut() = false;
        let columns = match probe(&self.client).await {
            Err(error) if error.code() == Some(&SqlState::IN_FAILED_SQL_TRANSACTION) => {
                return Ok(Condition::InTransaction);
            }
            columns => columns?,
        };
        Ok(match columns.split_first() {
            Some((is_open, _)) if is_open == "t" => Condition::InTransaction,
            Some((_, state)) if state == self.baseline => Condition::Clean,
            _ => Condition::SessionChanged,
        })
    }

    /// Says goodbye. A statement that still runs is cancelled, or it would keep its locks.
    pub(super) async fn close(self, transport: &dyn Transport) {
        let Self { client, mut io, .. } = self;
        let token = client.cancel_token();
        drop(client);
        if tokio::time::timeout(GRACE, &mut io.0).await.is_err() {
            transport.cancel(token).await;
            tokio::time::timeout(GRACE, &mut io.0).await.ok();
        }
    }
}

async fn probe(client: &Client) -> Reply<Vec<String>> {
    let row = client.simple_query(&PROBE).await?.into_iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => Some(row),
        _ => None,
    });
    let Some(row) = row else { return Ok(Vec::new()) };
    (0..row.len()).map(|column| Ok(row.try_get(column)?.unwrap_or_default().to_owned())).collect()
}

impl Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        self.used.store(true, Relaxed);
        &self.client
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut Client {
        *self.used.get_mut() = true;
        &mut self.client
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("backend_pid", &self.backend_pid()).finish()
    }
}
