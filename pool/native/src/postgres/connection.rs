//! One PostgreSQL session.

use std::{
    fmt,
    ops::{Deref, DerefMut},
    pin::Pin,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use tokio_postgres::{CancelToken, Client};

use super::{
    baseline::{Baseline, Probe},
    cache::{Cache, Cached, Place},
    error::{Reply, refusal},
    reset::{SET_BY_A_PROXY, reset, restore},
    sessions::Registration,
    setup::Setup,
    transport::Link,
    wire::{Binds, OURS, Sharing, Summary},
};
use crate::{Condition, Ending};

/// How long a session gets to end by itself before its statement is cancelled.
const GRACE: Duration = Duration::from_millis(50);

/// A PostgreSQL connection, which derefs to [`Client`]. See the [example](super).
pub struct Connection {
    link: Link,
    registration: Registration,
    care: Care,
    cache: Cache,
    /// Whether the driver's queue may have statements that the wire has not seen.
    used: AtomicBool,
    /// The next examination's probe, if it was sent ahead.
    probe: Option<Probe>,
}

/// What [`Connection::run_last`] has for [`Connection::finish`].
pub(super) struct Last<T> {
    output: T,
    probe: Option<Probe>,
}

/// How a session is kept fit for its next holder.
enum Care {
    Compare(Baseline),
    /// With the statements of `on_connect`.
    Reset(Vec<String>),
    /// Behind a pooler the session is not ours.
    None,
}

impl Connection {
    pub(super) async fn open(link: Link, registration: Registration, setup: &Setup) -> Reply<Self> {
        let care = if registration.sharing == Sharing::Certain {
            if let Some(why) = setup.needs_a_session() {
                return Err(refusal(&why).await);
            }
            Care::None
        } else {
            for sql in &setup.on_connect {
                crate::hook::run("on_connect", link.client.batch_execute(sql)).await?;
            }
            match setup.resets {
                true => Care::Reset(setup.on_connect.clone()),
                false => Care::Compare(
                    Baseline::take(&link.client, setup, registration.is_proxied).await?,
                ),
            }
        };
        link.wire.read().traces.clear();
        link.wire.read().reported.accept();
        let (cache, used) = (Cache::new(setup.cache_size), AtomicBool::new(false));
        Ok(Self { link, registration, care, cache, used, probe: None })
    }

    /// The id of the server's process for this session, as in `pg_stat_activity`. Behind a pooler
    /// it is only the one that answered first.
    pub fn backend_pid(&self) -> i32 {
        self.registration.pid
    }

    /// A token that cancels this session's running statement, from any task.
    ///
    /// Take it here: that of the [`Client`] itself reaches the server only where TLS is required
    /// and the connector is your own. Elsewhere this one needs no TLS. It goes through a loopback
    /// port, which the first call opens and the connection's end closes.
    pub fn cancel_token(&self) -> CancelToken {
        self.link.canceller.token().unwrap_or_else(|| self.link.client.cancel_token())
    }

    /// The client, for a statement that changes nothing or goes through [`Self::run_last`].
    pub(super) fn unused(&self) -> &Client {
        &self.link.client
    }

    pub(super) fn keep_statements(&self, statements: poolscope_instrument::recorder::Statements) {
        self.link.wire.read().record = statements;
    }

    pub(super) fn session_id(&self) -> i64 {
        self.registration.id
    }

    pub(super) fn is_behind_a_pooler(&self) -> bool {
        matches!(self.care, Care::None)
    }

    pub(super) fn is_proxied(&self) -> bool {
        self.registration.is_proxied
    }

    pub(super) fn binds(&self) -> Binds {
        self.link.wire.read().binds
    }

    /// The statement for `sql`, if one is kept and safe to use.
    pub(super) fn cached(&mut self, sql: &str, is_in_transaction: bool) -> Option<Cached> {
        let (has_deallocated, is_in_utc) = {
            let mut wire = self.link.wire.read();
            (std::mem::take(&mut wire.has_deallocated), wire.reported.is_in_utc())
        };
        if has_deallocated {
            self.cache.clear();
        }
        let is_unnamed = self.registration.sharing != Sharing::Never;
        self.cache.get(sql, Place { is_in_transaction, is_unnamed, is_in_utc })
    }

    /// Prepares `sql`, and keeps it.
    pub(super) async fn prepare_afresh(&mut self, sql: &str) -> Reply<Cached> {
        self.cache.remove(sql);
        let statement = self.prepare(sql).await?;
        let cached = Cached::new(statement, self.link.wire.read().summary(sql));
        self.cache.insert(sql, &cached);
        Ok(cached)
    }

    /// Has `statement` answered with the rows that were last withheld, and not by the server.
    /// `None` if the driver did not send it. Its first poll must queue it.
    pub(super) async fn replay<F: Future>(&self, statement: F) -> Option<F::Output> {
        self.link.wire.read().wants_replay = true;
        let output = statement.await;
        let is_unsent = std::mem::take(&mut self.link.wire.read().wants_replay);
        (!is_unsent).then_some(output)
    }

    pub(super) fn forget(&mut self, sql: &str) {
        self.cache.remove(sql);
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

    /// Runs `statement`, the last before the connection's return. If there is reason to check the
    /// session, that travels with it.
    pub(super) async fn run_last<F: Future>(
        &self,
        summary: Summary,
        statement: Pin<&mut F>,
    ) -> Last<F::Output> {
        self.used.store(true, Relaxed);
        let has_reason = {
            let traces = &self.link.wire.read().traces;
            traces.is_suspect() || traces.would_suspect(summary)
        };
        let (output, probe) = match &self.care {
            Care::Compare(baseline) if has_reason => {
                Box::pin(baseline.probe_behind(&self.link.client, statement)).await
            }
            _ => (statement.await, None),
        };
        Last { output, probe }
    }

    /// The wire has seen all that came before an answered statement, so it alone can judge.
    pub(super) fn finish<T>(&mut self, last: Last<T>) -> T {
        (*self.used.get_mut(), self.probe) = (false, last.probe);
        last.output
    }

    /// The answer to a probe that was sent ahead, left unread, would hold up the next statement's.
    pub(super) fn drop_probe(&mut self) {
        self.probe = None;
    }

    pub(super) fn needs_examining(&mut self) -> bool {
        *self.used.get_mut() || self.probe.is_some() || self.has_reason_to_ask()
    }

    fn has_reason_to_ask(&self) -> bool {
        let wire = self.link.wire.read();
        let may_have_changed = match self.care {
            Care::Compare(_) => wire.traces.is_suspect(),
            Care::Reset(_) => wire.traces.has_run(),
            Care::None => wire.reported.has_changed(),
        };
        may_have_changed || wire.is_busy() || wire.is_in_transaction() || wire.is_guarded()
    }

    pub(super) async fn examine(&mut self) -> Reply<Condition> {
        if std::mem::take(self.used.get_mut()) {
            self.probe = None;
            self.link.queue.flush().await;
        }
        if self.probe.is_none() && !self.has_reason_to_ask() {
            return Ok(Condition::Clean);
        }
        let Link { client, wire, .. } = &self.link;
        let condition = match &mut self.care {
            Care::Compare(baseline) => {
                let probe = match self.probe.take() {
                    Some(probe) => probe,
                    None => baseline.probe(client).await?,
                };
                baseline.compare(probe, client, wire).await?
            }
            care => {
                if wire.read().is_busy() {
                    client.batch_execute(OURS).await?;
                }
                let is_in_transaction = wire.read().is_in_transaction();
                match care {
                    _ if is_in_transaction => Condition::InTransaction,
                    Care::Reset(on_connect) if !wire.read().is_guarded() => {
                        reset(client, on_connect).await?;
                        if self.registration.is_proxied {
                            restore(client, wire, SET_BY_A_PROXY).await?;
                        }
                        Condition::Clean
                    }
                    // The pooler carries them over to each session that this connection gets.
                    Care::None if wire.read().reported.has_changed() => Condition::SessionChanged,
                    _ => Condition::Clean,
                }
            }
        };
        if condition == Condition::SessionChanged {
            // The session may be kept, and the driver would garble its text in another encoding.
            restore(client, wire, &["client_encoding"]).await?;
        }
        let mut wire = wire.read();
        if condition == Condition::InTransaction || wire.is_guarded() {
            return Ok(Condition::InTransaction);
        }
        wire.traces.clear();
        Ok(condition)
    }

    /// Says goodbye. A statement that still runs is cancelled, or it would keep its locks.
    pub(super) async fn close(self) {
        let Link { client, mut io, canceller, .. } = self.link;
        drop((client, self.probe, self.cache));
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
