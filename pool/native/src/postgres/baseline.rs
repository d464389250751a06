//! Telling what a holder did to a session, by asking the server.

use std::pin::Pin;

use futures_util::{FutureExt, TryStreamExt, future::poll_immediate};
use tokio_postgres::{Client, SimpleQueryMessage, SimpleQueryStream, error::SqlState};

use super::{
    error::Reply,
    reset::literal,
    setup::Setup,
    wire::{OURS, Wire},
};
use crate::Condition;

/// The settings whose change makes a session a changed one, beside those that the server reports.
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

/// Only a session can change these, and `pg_settings` does not list them.
const IDENTITY: [&str; 2] = ["role", "session_authorization"];

/// A [`Baseline::probe`] that has been sent.
pub(super) struct Probe(Pin<Box<SimpleQueryStream>>);

impl Probe {
    async fn values(self) -> Reply<Vec<String>> {
        cells(self.0.try_collect().await?)
    }
}

/// A session as the next holder expects to find it.
pub(super) struct Baseline {
    /// The watched settings.
    names: Vec<String>,
    /// Theirs, in the same order.
    values: Vec<String>,
    /// The settings that `on_connect` or a proxy set.
    chosen: Vec<String>,
    /// Gives the watched settings, and releases the session's advisory locks.
    sql: String,
}

impl Baseline {
    pub(super) async fn take(client: &Client, setup: &Setup, is_proxied: bool) -> Reply<Self> {
        let was_set_up = is_proxied || !setup.on_connect.is_empty();
        let chosen = if was_set_up { set_in_session(client).await? } else { Vec::new() };
        let further = setup.watched.iter().map(String::as_str);
        let names: Vec<_> = WATCHED.iter().copied().chain(further).map(str::to_owned).collect();
        let settings = names.iter().map(|name| {
            format!("pg_catalog.current_setting({}, {})", literal(name), is_custom(name))
        });
        let settings = settings.collect::<Vec<_>>().join(", ");
        let sql = format!("{OURS} SELECT {settings} FROM pg_catalog.pg_advisory_unlock_all()");
        let mut baseline = Self { names, values: Vec::new(), chosen, sql };
        baseline.values = baseline.probe(client).await?.values().await?;
        Ok(baseline)
    }

    pub(super) async fn probe(&self, client: &Client) -> Reply<Probe> {
        Ok(Probe(Box::pin(client.simple_query_raw(&self.sql).await?)))
    }

    /// Probes right behind `statement`, which its first poll queues. They share a round trip.
    pub(super) async fn probe_behind<F: Future>(
        &self,
        client: &Client,
        mut statement: Pin<&mut F>,
    ) -> (F::Output, Option<Probe>) {
        if let Some(reply) = poll_immediate(&mut statement).await {
            return (reply, None);
        }
        let probe = self.probe(client).now_or_never().and_then(Result::ok);
        (statement.await, probe)
    }

    pub(super) async fn compare(
        &mut self,
        probe: Probe,
        client: &Client,
        wire: &Wire,
    ) -> Reply<Condition> {
        let values = match probe.values().await {
            Err(error) if error.code() == Some(&SqlState::IN_FAILED_SQL_TRANSACTION) => {
                return Ok(Condition::InTransaction);
            }
            values => values?,
        };
        if wire.read().is_in_transaction() {
            return Ok(Condition::InTransaction);
        }
        let reported = wire.read().reported.changed_names();
        if values == self.values && reported.is_empty() {
            return Ok(Condition::Clean);
        }

        // A reload of the server's configuration changes settings too, and is no holder's fault.
        let set = set_in_session(client).await?;
        let is_the_sessions = |name: &str| {
            let is_set = set.iter().chain(&self.chosen).any(|it| it.eq_ignore_ascii_case(name));
            is_set || IDENTITY.contains(&name) || is_custom(name)
        };
        let settings = self.names.iter().zip(values.iter().zip(&self.values));
        let changed = settings.filter(|(_, (now, then))| now != then).map(|(name, _)| name);
        if changed.chain(&reported).any(|name| is_the_sessions(name)) {
            return Ok(Condition::SessionChanged);
        }
        self.values = values;
        wire.read().reported.accept();
        Ok(Condition::Clean)
    }
}

/// Such as `app.tenant`. It exists only once it is set, and `pg_settings` does not list it.
fn is_custom(name: &str) -> bool {
    name.contains('.')
}

/// Too slow for every return, as the server lists all its settings for it.
async fn set_in_session(client: &Client) -> Reply<Vec<String>> {
    let sql = format!("{OURS} SELECT name FROM pg_catalog.pg_settings WHERE source = 'session'");
    cells(client.simple_query(&sql).await?)
}

fn cells(messages: Vec<SimpleQueryMessage>) -> Reply<Vec<String>> {
    let mut cells = Vec::new();
    for message in messages {
        if let SimpleQueryMessage::Row(row) = message {
            for column in 0..row.len() {
                cells.push(row.try_get(column)?.unwrap_or_default().to_owned());
            }
        }
    }
    Ok(cells)
}
