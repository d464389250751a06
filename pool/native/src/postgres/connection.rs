//! One PostgreSQL session.

use std::{
    fmt,
    ops::{Deref, DerefMut},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use tokio_postgres::Client;

use super::{
    Postgres, Reply,
    baseline::Baseline,
    sessions::Registration,
    transport::{Io, Transport},
};
use crate::Condition;

/// Starts the pool's own statements, so that they are not taken for a holder's.
pub(super) const OURS: &str = "/* poolscope */";

/// How long a session gets to end by itself before its statement is cancelled.
const GRACE: Duration = Duration::from_millis(50);

/// A PostgreSQL connection, which derefs to [`Client`]. See the [example](super).
pub struct Connection {
    client: Client,
    io: Io,
    registration: Registration,
    baseline: Baseline,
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
        let baseline = Baseline::take(&client, !manager.on_connect.is_empty()).await?;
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
        self.baseline.compare(&self.client).await
    }

    /// Says goodbye. A statement that still runs is cancelled, or it would keep its locks.
    pub(super) async fn close(self, transport: &dyn Transport) {
        let Self { client, mut io, .. } = self;
        let token = client.cancel_token();
        drop(client);
        // The rest needs timers, which a runtime that is shutting down no longer has.
        tokio::task::yield_now().await;
        if tokio::time::timeout(GRACE, &mut io.0).await.is_err() {
            transport.cancel(token).await;
            tokio::time::timeout(GRACE, &mut io.0).await.ok();
        }
    }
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
