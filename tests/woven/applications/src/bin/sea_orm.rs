//! Keeps a SeaORM transaction open while it waits for something else.

use sea_orm::{ConnectionTrait, Database, TransactionTrait};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let database = Database::connect(std::env::var("DATABASE_URL")?).await?; // built
    database.execute_unprepared("SELECT 1").await?;
    let transaction = database.begin().await?; // blamed
    transaction.execute_unprepared("SELECT 'price'").await?;
    std::future::pending().await
}
