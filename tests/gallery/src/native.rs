//! The native pool behind the gallery's trait, and the faults that go through its own interface.

use std::{future::pending, time::Duration};

use anyhow::{Result, bail};
use futures_util::{Stream, StreamExt, TryFutureExt, TryStreamExt};
use poolscope::postgres::Postgres;
use tokio::{spawn, time::sleep};

use crate::{
    outages::innocent,
    pools::{Connection, Pool, TIMEOUT},
};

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

type Native = poolscope::Pool<Postgres>;

pub(crate) const PROGRAMS: [&str; 4] =
    ["stream_to_a_slow_client", "stream_that_feeds_look_ups", "close_waits", "slow_hook"];
/// More than the socket takes, so that the server is not done with them.
const ROWS: &str = "SELECT generate_series(1, 100000)";

pub(crate) async fn run(program: &str, url: &str) -> Result<()> {
    let _ended = match program {
        "stream_to_a_slow_client" => stream_to_a_slow_client(Native::open(url, 1)?).await,
        "stream_that_feeds_look_ups" => stream_that_feeds_look_ups(&Native::open(url, 1)?).await,
        "close_waits" => close_waits(&Native::open(url, 1)?).await,
        "slow_hook" => slow_hook(url).await,
        _ => bail!("there is no program {program:?} for the native pool"),
    };
    pending().await
}

async fn stream_to_a_slow_client(pool: Native) -> Result<()> {
    async fn write_body(mut rows: impl Stream + Unpin) {
        while rows.next().await.is_some() {
            sleep(Duration::from_secs(60)).await;
        }
    }
    let rows = pool.query_stream(ROWS, &[]).await?; // blamed
    spawn(write_body(Box::pin(rows)));
    innocent(pool).await
}

async fn stream_that_feeds_look_ups(pool: &Native) -> Result<()> {
    let look_up = async |_row| pool.execute("SELECT 1", &[]).await.map(drop); // blamed
    let rows = pool.query_stream(ROWS, &[]).await?;
    Ok(rows.try_for_each_concurrent(4, look_up).await?)
}

async fn close_waits(pool: &Native) -> Result<()> {
    let _kept = pool.get().await?; // blamed
    Ok(pool.close_within(Duration::from_secs(3_600)).await?)
}

async fn slow_hook(url: &str) -> Result<()> {
    let builder = poolscope::Builder::<Postgres>::parse(url)?;
    let pool = builder.map_manager(|it| it.on_connect("SELECT pg_sleep(600)")).build()?; // blamed
    innocent(pool).await
}
