//! Telling what a holder did to a session. The driver does not say, so the server is asked.

use std::sync::LazyLock;

use tokio_postgres::{Client, SimpleQueryMessage, error::SqlState};

use super::{Reply, connection::OURS};
use crate::Condition;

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

/// Only a session can change these, and `pg_settings` does not list them.
const IDENTITY: [&str; 2] = ["role", "session_authorization"];

/// Gives whether a transaction was open, which is when it began before this statement did, and
/// then the watched settings. It also releases the session's advisory locks.
static PROBE: LazyLock<String> = LazyLock::new(|| {
    let settings = WATCHED.iter().map(|name| format!(", pg_catalog.current_setting('{name}')"));
    format!(
        "{OURS} SELECT pg_catalog.now() <> pg_catalog.statement_timestamp(){} \
         FROM pg_catalog.pg_advisory_unlock_all()",
        settings.collect::<String>()
    )
});

/// A session as the next holder expects to find it.
pub(super) struct Baseline {
    /// Those of [`WATCHED`], in its order.
    values: Vec<String>,
    /// The settings that `on_connect` set.
    chosen: Vec<String>,
}

impl Baseline {
    pub(super) async fn take(client: &Client, was_set_up: bool) -> Reply<Self> {
        let chosen = if was_set_up { set_in_session(client).await? } else { Vec::new() };
        let values = cells(client, &PROBE).await?.into_iter().skip(1).collect();
        Ok(Self { values, chosen })
    }

    pub(super) async fn compare(&mut self, client: &Client) -> Reply<Condition> {
        let cells = match cells(client, &PROBE).await {
            Err(error) if error.code() == Some(&SqlState::IN_FAILED_SQL_TRANSACTION) => {
                return Ok(Condition::InTransaction);
            }
            cells => cells?,
        };
        let values = match cells.split_first() {
            Some((is_open, values)) if is_open == "f" => values,
            _ => return Ok(Condition::InTransaction),
        };
        if values == self.values {
            return Ok(Condition::Clean);
        }

        // A reload of the server's configuration changes settings too, and is no holder's fault.
        let set = set_in_session(client).await?;
        let is_the_sessions = |name: &str| {
            IDENTITY.contains(&name) || set.iter().chain(&self.chosen).any(|it| it == name)
        };
        let mut settings = WATCHED.iter().zip(values.iter().zip(&self.values));
        if settings.any(|(name, (now, then))| now != then && is_the_sessions(name)) {
            return Ok(Condition::SessionChanged);
        }
        self.values = values.to_vec();
        Ok(Condition::Clean)
    }
}

/// Too slow for every return, as the server lists all its settings for it.
async fn set_in_session(client: &Client) -> Reply<Vec<String>> {
    let sql = format!("{OURS} SELECT name FROM pg_catalog.pg_settings WHERE source = 'session'");
    cells(client, &sql).await
}

async fn cells(client: &Client, sql: &str) -> Reply<Vec<String>> {
    let mut cells = Vec::new();
    for message in client.simple_query(sql).await? {
        if let SimpleQueryMessage::Row(row) = message {
            for column in 0..row.len() {
                cells.push(row.try_get(column)?.unwrap_or_default().to_owned());
            }
        }
    }
    Ok(cells)
}
