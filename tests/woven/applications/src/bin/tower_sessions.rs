//! Saves a session while it holds a transaction of the pool that the session store has too.

use std::sync::Arc;

use tower_sessions::Session;
use tower_sessions_sqlx_store::{PostgresStore, sqlx::PgPool};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pool = PgPool::connect(&std::env::var("DATABASE_URL")?).await?; // built
    let store = PostgresStore::new(pool.clone());
    store.migrate().await?;
    let session = Session::new(None, Arc::new(store), None);
    session.insert("user", 7).await?;
    let transaction = pool.begin().await?;
    session.save().await?; // blamed
    Ok(transaction.commit().await?)
}
