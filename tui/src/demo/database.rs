//! The shop's database: the same tables and statements on SQLite and on PostgreSQL.

use std::time::Duration;

use poolscope::{
    Builder, Manager, Pool,
    postgres::{self, Postgres},
    sqlite::{self, Sqlite},
};

pub(super) const POOL_SIZE: usize = 8;
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(6);

/// Temporary, so that the demo leaves nothing in a database that it was pointed at.
const TABLES: &str = "
    CREATE TEMP TABLE products (id BIGINT PRIMARY KEY, price BIGINT, stock BIGINT, sold BIGINT);
    WITH RECURSIVE ids(id) AS (SELECT 0 UNION ALL SELECT id + 1 FROM ids WHERE id < 99)
    INSERT INTO products SELECT id, 250 + id * 35, id % 10 * 100000, 0 FROM ids;
    CREATE TEMP TABLE audit (product BIGINT PRIMARY KEY, views BIGINT);
    INSERT INTO audit SELECT id, 0 FROM products;";

pub(super) trait Database: Manager<Connection: Queries<Error = Self::Error>> {}

impl Database for Sqlite {}
impl Database for Postgres {}

pub(super) trait Queries: Sync {
    type Error;

    /// Runs a statement with one parameter, and gives the number in its one row.
    fn number(
        &self,
        sql: &'static str,
        id: i64,
    ) -> impl Future<Output = Result<i64, Self::Error>> + Send;

    fn run(&self, sql: &'static str) -> impl Future<Output = Result<(), Self::Error>> + Send;
}

impl Queries for sqlite::Connection {
    type Error = sqlite::rusqlite::Error;

    async fn number(&self, sql: &'static str, id: i64) -> Result<i64, Self::Error> {
        self.call(move |sqlite| sqlite.query_row(sql, [id], |row| row.get(0))).await
    }

    async fn run(&self, sql: &'static str) -> Result<(), Self::Error> {
        self.execute_batch(sql).await
    }
}

impl Queries for postgres::Connection {
    type Error = postgres::tokio_postgres::Error;

    async fn number(&self, sql: &'static str, id: i64) -> Result<i64, Self::Error> {
        self.query_one(sql, &[&id]).await?.try_get(0)
    }

    async fn run(&self, sql: &'static str) -> Result<(), Self::Error> {
        self.batch_execute(sql).await
    }
}

pub(super) fn sqlite() -> Builder<Sqlite> {
    sized(Pool::builder(Sqlite::memory().on_connect(|sqlite| sqlite.execute_batch(TABLES))))
}

pub(super) fn postgres(url: &str) -> Result<Builder<Postgres>, poolscope::ConfigError> {
    Ok(sized(Builder::<Postgres>::parse(url)?.map_manager(|postgres| postgres.on_connect(TABLES))))
}

fn sized<M: Manager>(pool: Builder<M>) -> Builder<M> {
    pool.name("orders").min_size(2).max_size(POOL_SIZE).acquire_timeout(ACQUIRE_TIMEOUT)
}
