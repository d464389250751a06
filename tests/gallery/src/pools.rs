//! The async pools behind one trait. `#[track_caller]` passes each program's own line through.

use std::time::Duration;

use anyhow::Result;
use bb8_postgres::PostgresConnectionManager;
use futures_util::TryFutureExt;
use tokio_postgres::NoTls;

/// Longer than it takes to call a deadlock, a stuck slot or a wait.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(7);

pub(crate) trait Pool: Clone + Send + Sync + 'static {
    type Connection: Connection;

    /// A pool that checks each connection before it hands it out.
    #[track_caller]
    fn open(url: &str, size: u32) -> Result<Self>;

    #[track_caller]
    fn checkout(&self) -> impl Future<Output = Result<Self::Connection>> + Send;
}

pub(crate) trait Connection: Send + 'static {
    fn run(&mut self, sql: &'static str) -> impl Future<Output = Result<()>> + Send;

    /// Takes it out of the pool where the pool allows that, else just returns it.
    fn take_out(self);
}

macro_rules! for_sqlx {
    ($sqlx:ident) => {
        impl Pool for $sqlx::PgPool {
            type Connection = $sqlx::pool::PoolConnection<$sqlx::Postgres>;

            fn open(url: &str, size: u32) -> Result<Self> {
                let options = $sqlx::postgres::PgPoolOptions::new().max_connections(size);
                Ok(options.acquire_timeout(TIMEOUT).connect_lazy(url)?)
            }

            fn checkout(&self) -> impl Future<Output = Result<Self::Connection>> + Send {
                self.acquire().err_into()
            }
        }

        impl Connection for $sqlx::pool::PoolConnection<$sqlx::Postgres> {
            async fn run(&mut self, sql: &'static str) -> Result<()> {
                Ok($sqlx::Executor::execute(&mut **self, sql).await.map(drop)?)
            }

            fn take_out(self) {
                drop(self.detach());
            }
        }
    };
}
for_sqlx!(sqlx);
for_sqlx!(sqlx08);

impl Pool for deadpool_postgres::Pool {
    type Connection = deadpool_postgres::Client;

    fn open(url: &str, size: u32) -> Result<Self> {
        use deadpool_postgres::{Config, ManagerConfig, RecyclingMethod, Runtime};
        let manager = Some(ManagerConfig { recycling_method: RecyclingMethod::Verified });
        let builder = Config { url: Some(url.into()), manager, ..Config::new() }.builder(NoTls)?;
        Ok(builder
            .max_size(size as usize)
            .wait_timeout(Some(TIMEOUT))
            .runtime(Runtime::Tokio1)
            .build()?)
    }

    fn checkout(&self) -> impl Future<Output = Result<Self::Connection>> + Send {
        self.get().err_into()
    }
}

impl Connection for deadpool_postgres::Client {
    async fn run(&mut self, sql: &'static str) -> Result<()> {
        Ok(self.batch_execute(sql).await?)
    }

    fn take_out(self) {
        drop(Self::take(self));
    }
}

impl Pool for bb8::Pool<PostgresConnectionManager<NoTls>> {
    type Connection = bb8::PooledConnection<'static, PostgresConnectionManager<NoTls>>;

    fn open(url: &str, size: u32) -> Result<Self> {
        let manager = PostgresConnectionManager::new(url.parse()?, NoTls);
        Ok(Self::builder().max_size(size).connection_timeout(TIMEOUT).build_unchecked(manager))
    }

    fn checkout(&self) -> impl Future<Output = Result<Self::Connection>> + Send {
        self.get_owned().err_into()
    }
}

impl Connection for bb8::PooledConnection<'static, PostgresConnectionManager<NoTls>> {
    async fn run(&mut self, sql: &'static str) -> Result<()> {
        Ok(self.batch_execute(sql).await?)
    }

    fn take_out(self) {}
}
