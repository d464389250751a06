// The programs, for whichever version `sqlx` is.

use std::{future::pending, thread, time::Duration};

use anyhow::{Result, bail};
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream::BoxStream};
use sqlx::{
    PgPool,
    postgres::{PgListener, PgPoolOptions, PgRow},
};
use tokio::{
    spawn,
    time::{sleep, timeout},
};

use crate::{
    pools::{Pool, TIMEOUT},
    programs::block_on,
    servers::on_own_table,
};

const MANY_ROWS: &str = "SELECT generate_series(1, 1000)";

pub(crate) async fn run(program: &str, url: &str) -> Result<()> {
    let pool = PgPool::open(url, if program.starts_with("stream") { 1 } else { 3 })?;
    let _ended = match program {
        "stream_to_a_slow_client" => stream_to_a_slow_client(pool.clone()).await,
        "stream_that_feeds_look_ups" => stream_that_feeds_look_ups(&pool).await,
        "slow_statement" => slow_statement(&pool).await,
        "convoy" => convoy(&pool).await,
        "listener_for_each_client" => listener_for_each_client(&pool).await,
        "close_waits" => close_waits(&pool).await,
        "close_in_a_drop" => close_in_a_drop(&pool).await,
        "lock_on_the_pool" => lock_on_the_pool(&pool).await,
        "cancelled_begin" => cancelled_begin(&pool).await,
        "slow_hook" => slow_hook(url).await,
        _ => bail!("there is no program {program:?} for sqlx"),
    };
    pending().await
}

async fn innocent(pool: &PgPool) -> Result<()> {
    sleep(Duration::from_secs(2)).await;
    Ok(pool.acquire().await.map(drop)?)
}

async fn stream_to_a_slow_client(pool: PgPool) -> Result<()> {
    async fn write_body(mut rows: BoxStream<'_, sqlx::Result<PgRow>>) {
        while rows.next().await.is_some() {
            sleep(Duration::from_secs(1)).await;
        }
    }
    let rows = sqlx::query(MANY_ROWS).fetch(&pool); // blamed
    spawn(write_body(rows));
    innocent(&pool).await
}

async fn stream_that_feeds_look_ups(pool: &PgPool) -> Result<()> {
    async fn look_up(pool: &PgPool) -> sqlx::Result<()> {
        sqlx::query("SELECT 1").execute(pool).await.map(drop) // blamed
    }
    let rows = sqlx::query(MANY_ROWS).fetch(pool);
    Ok(rows.try_for_each_concurrent(4, |_row| look_up(pool)).await?)
}

async fn slow_statement(pool: &PgPool) -> Result<()> {
    async fn report(pool: PgPool) -> sqlx::Result<()> {
        sqlx::query("SELECT pg_sleep(600), 'private'").execute(&pool).await.map(drop) // blamed
    }
    (0..3).for_each(|_| drop(spawn(report(pool.clone()))));
    innocent(pool).await
}

async fn convoy(pool: &PgPool) -> Result<()> {
    async fn write(pool: PgPool) -> sqlx::Result<()> {
        sqlx::query(on_own_table("INSERT INTO {} VALUES (1)")).execute(&pool).await.map(drop)
    }
    sqlx::query(on_own_table("CREATE TABLE {} (a int)")).execute(pool).await?;
    let mut transaction = pool.begin().await?; // blamed
    sqlx::query(on_own_table("LOCK TABLE {} IN SHARE MODE")).execute(&mut *transaction).await?;
    (0..2).for_each(|_| drop(spawn(write(pool.clone()))));
    let pool = pool.clone();
    spawn(async move { innocent(&pool).await });
    pending().await
}

async fn listener_for_each_client(pool: &PgPool) -> Result<()> {
    async fn serve(pool: PgPool) -> sqlx::Result<()> {
        let mut listener = PgListener::connect_with(&pool).await?; // blamed
        listener.recv().await.map(drop)
    }
    (0..3).for_each(|_| drop(spawn(serve(pool.clone()))));
    innocent(pool).await
}

async fn close_waits(pool: &PgPool) -> Result<()> {
    let _kept = pool.acquire().await?; // blamed
    pool.close().await;
    Ok(())
}

/// A `Drop` cannot await, so it closes on a runtime of its own, and blocks the one that returns the connection.
async fn close_in_a_drop(pool: &PgPool) -> Result<()> {
    drop(pool.acquire().await?); // blamed
    thread::scope(|scope| drop(scope.spawn(|| block_on(pool.close().map(Ok)))));
    Ok(())
}

async fn lock_on_the_pool(pool: &PgPool) -> Result<()> {
    sqlx::query("SELECT pg_advisory_xact_lock(1)").execute(pool).await?;
    sqlx::query("SELECT pg_try_advisory_lock(7)").fetch_one(pool).await?; // blamed
    Ok(())
}

/// The slow statement stands for a slow round trip.
async fn cancelled_begin(pool: &PgPool) -> Result<()> {
    loop {
        let _late = timeout(Duration::from_secs(1), pool.begin_with("BEGIN; SELECT pg_sleep(2)")).await; // blamed
        sleep(Duration::from_secs(2)).await;
    }
}

async fn slow_hook(url: &str) -> Result<()> {
    let options = PgPoolOptions::new().acquire_timeout(TIMEOUT).after_connect(|_, _| Box::pin(pending()));
    let pool = options.connect_lazy(url)?; // blamed
    innocent(&pool).await
}
