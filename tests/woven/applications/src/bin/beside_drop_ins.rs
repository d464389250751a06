//! Has three pools from drop-ins and one from a published crate, and keeps a connection of each.

use r2d2_postgres::{PostgresConnectionManager, postgres::NoTls};

fn main() -> anyhow::Result<()> {
    let url = std::env::var("DATABASE_URL")?;
    let manager = || anyhow::Ok(PostgresConnectionManager::new(url.parse()?, NoTls));
    let _own = poolscope_r2d2::Pool::builder().max_size(1).build(manager()?)?.get()?;
    let _published = r2d2::Pool::builder().max_size(2).build(manager()?)?.get()?;
    tokio::runtime::Runtime::new()?.block_on(async {
        let options = poolscope_sqlx::postgres::PgPoolOptions::new().max_connections(3);
        let _own = options.connect(&url).await?.acquire().await?;
        let manager = deadpool_postgres::Manager::new(url.parse()?, NoTls);
        let pool: poolscope_deadpool::managed::Pool<_> =
            poolscope_deadpool::managed::Pool::builder(manager).max_size(4).build()?;
        let _own = pool.get().await?;
        std::future::pending().await
    })
}
