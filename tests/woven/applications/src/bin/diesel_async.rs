//! Keeps a connection of diesel-async's deadpool, after returning one in a transaction.

use diesel_async::{
    AnsiTransactionManager, AsyncPgConnection, RunQueryDsl, TransactionManager,
    pooled_connection::{AsyncDieselConnectionManager, deadpool::Pool},
};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let manager =
        AsyncDieselConnectionManager::<AsyncPgConnection>::new(std::env::var("DATABASE_URL")?);
    let pool = Pool::builder(manager).max_size(2).build()?; // built
    let mut careless = pool.get().await?; // dirty
    AnsiTransactionManager::begin_transaction(&mut *careless).await?;
    drop(careless);
    let mut connection = pool.get().await?; // blamed
    diesel::sql_query("SELECT 'price'").execute(&mut connection).await?;
    std::future::pending().await
}
