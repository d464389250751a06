//! Builds a pool on each driver's options, and one whose own manager connects to `DATABASE_URL`.

use deadpool::managed::{Manager, Metrics, Pool, RecycleResult};
use tokio_postgres::{Client, Config, Error, NoTls};

#[derive(Debug)]
struct Own(Config);

impl Manager for Own {
    type Type = Client;
    type Error = Error;

    async fn create(&self) -> Result<Client, Error> {
        let (client, connection) = self.0.connect(NoTls).await?;
        tokio::spawn(connection);
        Ok(client)
    }

    async fn recycle(&self, _: &mut Client, _: &Metrics) -> RecycleResult<Error> {
        Ok(())
    }
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    // None of these connects.
    let deadpool = deadpool_postgres::Manager::new("host=/run/db dbname=a".parse()?, NoTls);
    let bb8 = bb8_postgres::PostgresConnectionManager::new("postgres://db:7/b".parse()?, NoTls);
    let r2d2 = r2d2_postgres::PostgresConnectionManager::new("host=db dbname=c".parse()?, NoTls);
    let _unused = (
        deadpool_postgres::Pool::builder(deadpool).build()?,
        bb8::Pool::builder().build_unchecked(bb8),
        r2d2::Pool::builder().min_idle(Some(0)).build_unchecked(r2d2),
        sqlx::PgPool::connect_lazy("postgres://app:secret@db/d")?,
        sqlx08::PgPool::connect_lazy("postgres://db:7/e?host=/run/db")?,
        sqlx::MySqlPool::connect_lazy("mysql://db/f")?,
        sqlx::SqlitePool::connect_lazy("sqlite://data/g.db?mode=ro")?,
        sqlx::SqlitePool::connect_lazy("sqlite::memory:")?,
        mysql_async::Pool::from_url("mysql://app:secret@db/h")?,
    );
    let own: Pool<Own> = Pool::builder(Own(std::env::var("DATABASE_URL")?.parse()?)).build()?;
    let _kept = own.get().await?;
    std::future::pending().await
}
