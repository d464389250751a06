//! Works on one result of a `buffered` stream while the next query lies unpolled in it.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use sqlx::{Connection, PgConnection, PgPool, query};
use tokio::time::sleep;

/// Has a row once the other query has been sent.
const FIRST: &str = "SELECT FROM pg_locks WHERE NOT granted";
const SECOND: &str = "SELECT pg_advisory_xact_lock(7)";

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let url = std::env::var("DATABASE_URL")?;
    let (pool, mut gate) = (&PgPool::connect(&url).await?, PgConnection::connect(&url).await?);
    query("SELECT pg_advisory_lock(7)").execute(&mut gate).await?;

    let run = async |sql| {
        while query(sql).fetch_optional(pool).await.unwrap().is_none() {}
    };
    let mut results = stream::iter([FIRST, SECOND]).map(run).buffered(2);
    results.next().await;
    gate.close().await?;
    sleep(Duration::from_secs(3_600)).await; // parked
    Ok(())
}
