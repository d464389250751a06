//! The drivers that only this program needs.

use diesel::{PgConnection, connection::SimpleConnection, r2d2::ConnectionManager};
use tokio::task::spawn_blocking;

use crate::pools::Db;

macro_rules! on_sqlx {
    ($sqlx:ident, $database:ident) => {
        impl Db for $sqlx::Pool<$sqlx::$database> {
            type Guard = $sqlx::pool::PoolConnection<$sqlx::$database>;

            async fn open(url: &str) -> Self {
                Self::connect(url).await.unwrap()
            }

            async fn take(&self) -> Self::Guard {
                self.acquire().await.unwrap()
            }

            async fn run(guard: &mut Self::Guard, sql: &'static str) {
                $sqlx::Executor::execute(&mut **guard, sql).await.unwrap();
            }
        }
    };
}

on_sqlx!(sqlx, MySql);
on_sqlx!(sqlx08, Postgres);

pub type Diesel = r2d2::Pool<ConnectionManager<PgConnection>>;

impl Db for Diesel {
    type Guard = Option<r2d2::PooledConnection<ConnectionManager<PgConnection>>>;

    async fn open(url: &str) -> Self {
        Self::builder().max_size(3).build(ConnectionManager::new(url)).unwrap()
    }

    async fn take(&self) -> Self::Guard {
        let pool = self.clone();
        spawn_blocking(move || pool.get().ok()).await.unwrap()
    }

    async fn run(guard: &mut Self::Guard, sql: &'static str) {
        let mut lent = guard.take().unwrap();
        let job = move || lent.batch_execute(sql).map(|()| lent).ok();
        *guard = spawn_blocking(job).await.unwrap();
    }
}
