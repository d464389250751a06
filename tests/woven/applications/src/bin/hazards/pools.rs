//! Each kind of pool, behind helpers such as an application has.

use std::sync::Arc;

use bb8_postgres::PostgresConnectionManager;
use deadpool_redis::redis;
use diesel::{SqliteConnection, connection::SimpleConnection, r2d2::ConnectionManager};
use diesel_async::{
    AsyncPgConnection, SimpleAsyncConnection,
    pooled_connection::{AsyncDieselConnectionManager, deadpool as diesel_pool},
};
use mysql_async::prelude::Queryable;
use sea_orm::{ConnectionTrait, TransactionTrait};
use tokio_postgres::NoTls;

pub trait Db: Clone + Send + Sync + 'static {
    type Guard: Send + 'static;

    async fn open(url: &str) -> Self;
    fn take(&self) -> impl Future<Output = Self::Guard> + Send;
    fn run(guard: &mut Self::Guard, sql: &'static str) -> impl Future<Output = ()> + Send;
}

macro_rules! on_sqlx {
    ($database:ty) => {
        impl Db for sqlx::Pool<$database> {
            type Guard = sqlx::pool::PoolConnection<$database>;

            async fn open(url: &str) -> Self {
                Self::connect(url).await.unwrap()
            }

            async fn take(&self) -> Self::Guard {
                self.acquire().await.unwrap()
            }

            async fn run(guard: &mut Self::Guard, sql: &'static str) {
                sqlx::query(sql).execute(&mut **guard).await.unwrap();
            }
        }
    };
}

on_sqlx!(sqlx::Postgres);
on_sqlx!(sqlx::Sqlite);

#[derive(Clone)]
pub struct SeaOrm(Arc<sea_orm::DatabaseConnection>);

impl Db for SeaOrm {
    type Guard = sea_orm::DatabaseTransaction;

    async fn open(url: &str) -> Self {
        Self(Arc::new(sea_orm::Database::connect(url).await.unwrap()))
    }

    async fn take(&self) -> Self::Guard {
        self.0.begin().await.unwrap()
    }

    async fn run(guard: &mut Self::Guard, sql: &'static str) {
        guard.execute_unprepared(sql).await.unwrap();
    }
}

impl Db for deadpool_postgres::Pool {
    type Guard = deadpool_postgres::Object;

    async fn open(url: &str) -> Self {
        let manager = deadpool_postgres::Manager::new(url.parse().unwrap(), NoTls);
        Self::builder(manager).max_size(10).build().unwrap()
    }

    async fn take(&self) -> Self::Guard {
        self.get().await.unwrap()
    }

    async fn run(guard: &mut Self::Guard, sql: &'static str) {
        guard.query(sql, &[]).await.unwrap();
    }
}

impl Db for deadpool_sqlite::Pool {
    type Guard = deadpool_sqlite::Object;

    async fn open(_: &str) -> Self {
        let config = deadpool_sqlite::Config::new(":memory:");
        config.builder(deadpool_sqlite::Runtime::Tokio1).unwrap().max_size(10).build().unwrap()
    }

    async fn take(&self) -> Self::Guard {
        self.get().await.unwrap()
    }

    async fn run(guard: &mut Self::Guard, sql: &'static str) {
        let run = |it: &mut deadpool_sqlite::rusqlite::Connection| it.prepare(sql)?.exists([]);
        guard.interact(run).await.unwrap().unwrap();
    }
}

pub type DieselAsync = diesel_pool::Pool<AsyncPgConnection>;

impl Db for DieselAsync {
    type Guard = diesel_pool::Object<AsyncPgConnection>;

    async fn open(url: &str) -> Self {
        Self::builder(AsyncDieselConnectionManager::new(url)).max_size(10).build().unwrap()
    }

    async fn take(&self) -> Self::Guard {
        self.get().await.unwrap()
    }

    async fn run(guard: &mut Self::Guard, sql: &'static str) {
        guard.batch_execute(sql).await.unwrap();
    }
}

pub type Bb8 = bb8::Pool<PostgresConnectionManager<NoTls>>;

impl Db for Bb8 {
    type Guard = bb8::PooledConnection<'static, PostgresConnectionManager<NoTls>>;

    async fn open(url: &str) -> Self {
        Self::builder().build_unchecked(PostgresConnectionManager::new(url.parse().unwrap(), NoTls))
    }

    async fn take(&self) -> Self::Guard {
        self.get_owned().await.unwrap()
    }

    async fn run(guard: &mut Self::Guard, sql: &'static str) {
        guard.batch_execute(sql).await.unwrap();
    }
}

pub type R2d2 = r2d2::Pool<ConnectionManager<SqliteConnection>>;

impl Db for R2d2 {
    /// It is lent to a blocking job for each statement.
    type Guard = Option<r2d2::PooledConnection<ConnectionManager<SqliteConnection>>>;

    async fn open(_: &str) -> Self {
        Self::new(ConnectionManager::new(":memory:")).unwrap()
    }

    async fn take(&self) -> Self::Guard {
        let pool = self.clone();
        tokio::task::spawn_blocking(move || pool.get().ok()).await.unwrap()
    }

    async fn run(guard: &mut Self::Guard, sql: &'static str) {
        let mut lent = guard.take().unwrap();
        let job = move || lent.batch_execute(sql).map(|()| lent).ok();
        *guard = tokio::task::spawn_blocking(job).await.unwrap();
    }
}

impl Db for mysql_async::Pool {
    type Guard = mysql_async::Conn;

    async fn open(url: &str) -> Self {
        Self::from_url(url).unwrap()
    }

    async fn take(&self) -> Self::Guard {
        self.get_conn().await.unwrap()
    }

    async fn run(guard: &mut Self::Guard, sql: &'static str) {
        guard.query_drop(sql).await.unwrap();
    }
}

impl Db for deadpool_redis::Pool {
    type Guard = deadpool_redis::Connection;

    async fn open(url: &str) -> Self {
        let builder = deadpool_redis::Config::from_url(url).builder().unwrap();
        builder.max_size(10).runtime(deadpool_redis::Runtime::Tokio1).build().unwrap()
    }

    async fn take(&self) -> Self::Guard {
        self.get().await.unwrap()
    }

    async fn run(guard: &mut Self::Guard, sql: &'static str) {
        redis::cmd("ECHO").arg(sql).exec_async(guard).await.unwrap();
    }
}
