//! Keeps a connection of mysql_async's pool, after returning one in a transaction and detaching one.

use mysql_async::{ChangeUserOpts, Pool, prelude::Queryable};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pool = Pool::from_url(std::env::var("DATABASE_URL")?)?; // built
    let mut careless = pool.get_conn().await?; // dirty
    careless.query_drop("BEGIN").await?;
    drop(careless);
    let mut detached = pool.get_conn().await?;
    detached.change_user(ChangeUserOpts::new().with_db_name(None)).await?;
    let mut connection = pool.get_conn().await?; // blamed
    connection.query_drop("SELECT 'price'").await?;
    std::future::pending().await
}
