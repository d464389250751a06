//! One PostgreSQL session.

use std::{
    fmt,
    ops::{Deref, DerefMut},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio_postgres::{CancelToken, Client};

use super::{
    baseline::{Baseline, Probe},
    error::Reply,
    sessions::{Registration, Sessions},
    transport::Link,
    wire::OURS,
};
use crate::{Condition, Ending};

/// How long a session gets to end by itself before its statement is cancelled.
const GRACE: Duration = Duration::from_millis(50);

/// A PostgreSQL connection, which derefs to [`Client`]. See the [example](super).
pub struct Connection {
    link: Link,
    registration: Registration,
    baseline: Baseline,
    /// Whether anyone has reached the client since the last probe was sent. The wire cannot tell,
    /// as a statement may still be in the driver's queue.
    used: AtomicBool,
    /// The next examination's probe, if it was sent ahead.
    probe: Option<Probe>,
}

impl Connection {
    pub(super) async fn open(
        link: Link,
        sessions: &Arc<Sessions>,
        on_connect: &[String],
    ) -> Reply<Self> {
        let registration = sessions.register(&link).await?;
        for sql in on_connect {
            link.client.batch_execute(sql).await?;
        }
        let baseline = Baseline::take(&link.client, !on_connect.is_empty()).await?;
        Ok(Self { link, registration, baseline, used: AtomicBool::new(false), probe: None })
    }

    /// The id of the server's process for this session, as in `pg_stat_activity`.
    pub fn backend_pid(&self) -> i32 {
        self.registration.pid
    }

    /// A token that cancels this session's running statement, from any task.
    ///
    /// Take it here: unless the `sslmode` is `require`, that of the [`Client`] itself cannot reach
    /// the server. This one then goes through a loopback port, which the first call opens and the
    /// connection's end closes.
    pub fn cancel_token(&self) -> CancelToken {
        self.link.canceller.token().unwrap_or_else(|| self.link.client.cancel_token())
    }

    /// The client, for a statement of the pool's that changes nothing.
    pub(super) fn unused(&self) -> &Client {
        &self.link.client
    }

    pub(super) fn has_ended(&self) -> bool {
        self.link.client.is_closed()
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        self.link.wire.read().ending()
    }

    pub(super) async fn ping(&self) -> Reply<()> {
        self.link.client.batch_execute(OURS).await
    }

    /// Cancels the running statement, and says whether the server is there.
    pub(super) async fn interrupt(&self) -> bool {
        self.link.canceller.cancel().await;
        self.ping().await.err().is_none_or(|error| error.as_db_error().is_some())
            && !self.has_ended()
    }

    pub(super) fn needs_examining(&mut self) -> bool {
        *self.used.get_mut() || self.probe.is_some()
    }

    /// Lets the next examination rely on `probe`, which was the last thing sent.
    pub(super) fn examine_with(&mut self, probe: Option<Probe>) {
        *self.used.get_mut() = probe.is_none();
        self.probe = probe;
    }

    pub(super) async fn examine(&mut self) -> Reply<Condition> {
        let Link { client, wire, .. } = &self.link;
        let was_used = std::mem::take(self.used.get_mut());
        let probe = match self.probe.take().filter(|_| !was_used) {
            Some(probe) => probe,
            None => Probe::send(client).await?,
        };
        let condition = self.baseline.compare(probe, client, wire).await;
        if wire.read().is_guarded() { Ok(Condition::InTransaction) } else { condition }
    }

    /// Says goodbye. A statement that still runs is cancelled, or it would keep its locks.
    pub(super) async fn close(self) {
        let Link { client, mut io, canceller, .. } = self.link;
        drop((client, self.probe));
        // The rest needs timers, which a runtime that is shutting down no longer has.
        tokio::task::yield_now().await;
        if tokio::time::timeout(GRACE, &mut io.0).await.is_err() {
            canceller.cancel().await;
            tokio::time::timeout(GRACE, &mut io.0).await.ok();
        }
    }
}

impl Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        self.used.store(true, Relaxed);
        &self.link.client
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut Client {
        *self.used.get_mut() = true;
        &mut self.link.client
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("backend_pid", &self.backend_pid()).finish()
    }
}
