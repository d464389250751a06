//! Keeps a connection of mysql_async's pool, after returning one in a transaction.

use mysql_async::{Pool, prelude::Queryable};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pool = Pool::from_url(std::env::var("DATABASE_URL")?)?; // built
    let mut careless = pool.get_conn().await?; // dirty
    careless.query_drop("BEGIN").await?;
    drop(careless);
    let mut connection = pool.get_conn().await?; // blamed
    connection.query_drop("SELECT 'price'").await?;
    std::future::pending().await
}
