//! Gives up on a session's lock three times. Only once does its connection go back to get it later.

use std::time::Duration;

use sqlx::{PgPool, postgres::PgAdvisoryLock, query};
use tokio::time::timeout;

const LOCK: &str = "SELECT pg_advisory_lock(7)";
const BRIEFLY: Duration = Duration::from_millis(500);

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pool = PgPool::connect(&std::env::var("DATABASE_URL")?).await?;
    let (mut owner, named) = (pool.acquire().await?, PgAdvisoryLock::new("nightly"));
    query(LOCK).execute(&mut *owner).await?;
    let _owned = named.acquire(owner).await?;

    let _undoes_itself = timeout(BRIEFLY, named.acquire(pool.acquire().await?)).await;
    let mut careful = pool.acquire().await?;
    let _late = timeout(BRIEFLY, query(LOCK).execute(&mut *careful)).await;
    drop(careful.detach());

    let mut careless = pool.acquire().await?; // dirty
    let _late = timeout(BRIEFLY, query(LOCK).fetch_one(&mut *careless)).await;
    drop(careless);
    std::future::pending().await
}
