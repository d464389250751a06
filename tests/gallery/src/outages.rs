//! Faults whose line or cause is not where it first seems to be.

use std::{future::pending, time::Duration};

use anyhow::Result;
use futures_util::future::join_all;
use tokio::{
    spawn,
    time::{sleep, timeout},
};

use crate::pools::{Connection, Pool};

struct UnitOfWork<C>(C);

async fn connect<P: Pool>(pool: &P) -> Result<P::Connection> {
    pool.checkout().await
}

async fn begin<P: Pool>(pool: &P) -> Result<UnitOfWork<P::Connection>> {
    let mut connection = connect(pool).await?;
    connection.run("SELECT 'tenant'").await?;
    Ok(UnitOfWork(connection))
}

/// All take their connections in two helpers. The one that keeps most is itself called from two lines.
pub(crate) async fn through_helpers<P: Pool>(url: &str) -> Result<()> {
    async fn nightly(pool: impl Pool) -> Result<()> {
        let _work = begin(&pool).await?;
        pending().await
    }
    async fn upload(pool: &impl Pool) -> Result<()> {
        let mut work = begin(pool).await?; // blamed
        work.0.run("SELECT 'upload'").await?;
        pending().await
    }
    let pool = P::open(url, 3)?;
    spawn(nightly(pool.clone()));
    let (one, other) = (pool.clone(), pool.clone());
    spawn(async move { upload(&one).await });
    spawn(async move { upload(&other).await });
    sleep(Duration::from_secs(2)).await;
    let _innocent = begin(&pool).await;
    pending().await
}

/// Each request's own deadline ends its wait before the pool's timeout can.
pub(crate) async fn callers_give_up<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 1)?;
    let _kept = pool.checkout().await?; // blamed
    loop {
        let pool = pool.clone();
        spawn(async move { timeout(Duration::from_millis(300), pool.checkout()).await.is_ok() });
        sleep(Duration::from_millis(500)).await;
    }
}

pub(crate) async fn burst<P: Pool>(url: &str) -> Result<()> {
    async fn job(pool: &impl Pool) -> Result<()> {
        let mut connection = pool.checkout().await?; // blamed
        connection.run("SELECT pg_sleep(0.1)").await
    }
    let pool = P::open(url, 2)?;
    join_all((0..300).map(|_| job(&pool))).await;
    pending().await
}

pub(crate) async fn nested_in_a_batch<P: Pool>(url: &str) -> Result<()> {
    async fn item(pool: &impl Pool) -> Result<()> {
        let mut first = pool.checkout().await?;
        sleep(Duration::from_secs(1)).await;
        pool.checkout().await?.run("SELECT 'audit'").await?; // blamed
        first.run("SELECT 'order'").await
    }
    let pool = P::open(url, 3)?;
    join_all((0..8).map(|_| item(&pool))).await;
    pending().await
}
