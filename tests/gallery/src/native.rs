//! The native pool behind the gallery's trait.

use std::time::Duration;

use anyhow::Result;
use futures_util::TryFutureExt;
use poolscope::postgres::Postgres;

use crate::pools::{Connection, Pool, TIMEOUT};

impl Pool for poolscope::Pool<Postgres> {
    type Connection = poolscope::Pooled<Postgres>;

    fn open(url: &str, size: u32) -> Result<Self> {
        let builder = poolscope::Builder::parse(url)?.max_size(size as usize);
        Ok(builder
            .acquire_timeout(TIMEOUT)
            .validate_after(Duration::ZERO)
            .check_timeout(TIMEOUT * 2)
            .build()?)
    }

    fn checkout(&self) -> impl Future<Output = Result<Self::Connection>> + Send {
        self.get().err_into()
    }
}

impl Connection for poolscope::Pooled<Postgres> {
    async fn run(&mut self, sql: &'static str) -> Result<()> {
        Ok(self.batch_execute(sql).await?)
    }

    fn take_out(self) {
        self.detach();
    }
}
