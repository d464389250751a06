//! A session that is logged in.

use tokio_postgres::{Client, Row};

use super::{
    cancel::Canceller,
    task::{Io, Queue},
};
use crate::postgres::{
    error::{Reply, refusal},
    wire::Wire,
};

pub(in crate::postgres) struct Link {
    pub(in crate::postgres) client: Client,
    pub(in crate::postgres) io: Io,
    pub(in crate::postgres) queue: Queue,
    pub(in crate::postgres) wire: Wire,
    pub(in crate::postgres) canceller: Canceller,
}

/// In one round trip, and with no name that a pooler could lose.
pub(in crate::postgres) async fn one_row(client: &Client, sql: &str) -> Reply<Row> {
    match client.query_typed(sql, &[]).await?.pop() {
        Some(row) => Ok(row),
        None => Err(refusal("the server gave no row where PostgreSQL gives one").await),
    }
}
