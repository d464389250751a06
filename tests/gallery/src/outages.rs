//! Faults whose line or cause is not where it first seems to be.

use std::{future::pending, pin::pin, sync::Arc, thread, time::Duration};

use anyhow::Result;
use futures_util::future::{join_all, select};
use tokio::{
    spawn,
    sync::{Notify, mpsc},
    time::{sleep, timeout},
};

use crate::{
    pools::{Connection, Pool},
    programs::block_on,
    servers::taking_a_lock,
};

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

/// One more request, once the others have had time to fill the pool.
pub(crate) async fn innocent(pool: impl Pool) -> Result<()> {
    sleep(Duration::from_secs(2)).await;
    spawn(async move { pool.checkout().await.map(drop) });
    pending().await
}

pub(crate) async fn slow_query<P: Pool>(url: &str) -> Result<()> {
    async fn report(pool: impl Pool) -> Result<()> {
        let mut connection = pool.checkout().await?; // blamed
        connection.run("SELECT pg_sleep(600), 'private'").await
    }
    let pool = P::open(url, 1)?;
    spawn(report(pool.clone()));
    innocent(pool).await
}

pub(crate) async fn queue_behind_a_lock<P: Pool>(url: &str) -> Result<()> {
    async fn write(pool: impl Pool) -> Result<()> {
        pool.checkout().await?.run(taking_a_lock()).await
    }
    let pool = P::open(url, 3)?;
    let mut first = pool.checkout().await?; // blamed
    first.run("BEGIN").await?;
    first.run(taking_a_lock()).await?;
    (0..2).for_each(|_| drop(spawn(write(pool.clone()))));
    innocent(pool).await
}

/// All come from one line, and the first to come is not the one that gets the lock.
pub(crate) async fn hot_row<P: Pool>(url: &str) -> Result<()> {
    let (pool, (took, mut taken)) = (P::open(url, 2)?, mpsc::unbounded_channel());
    let locked = Arc::new(Notify::new());
    for is_first in [true, false] {
        let (pool, took, locked) = (pool.clone(), took.clone(), locked.clone());
        spawn(async move {
            let mut connection = pool.checkout().await?; // blamed
            took.send(())?;
            connection.run("BEGIN").await?;
            if is_first {
                locked.notified().await;
            }
            connection.run(taking_a_lock()).await?;
            locked.notify_one();
            pending::<Result<()>>().await
        });
        taken.recv().await;
    }
    innocent(pool).await
}

/// The test lists the marked line as long-lived.
pub(crate) async fn kept_for_good<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 1)?;
    let _listener = pool.checkout().await?; // blamed
    innocent(pool).await
}

/// The server goes on with a statement whose caller has given up.
pub(crate) async fn cancelled_command<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 1)?;
    loop {
        let checkout = pool.checkout().await; // blamed
        if let Ok(mut connection) = checkout {
            let _late =
                timeout(Duration::from_secs(1), connection.run("SELECT pg_sleep(600)")).await;
        }
    }
}

/// As in a `buffered` stream whose consumer is busy, a queued acquire is no longer polled.
pub(crate) async fn left_unpolled<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 1)?;
    let same = pool.clone();
    let first = spawn(async move { same.checkout().await }).await??;
    let other_work = pin!(sleep(Duration::from_millis(50)));
    let _still_queued = select(other_work, Box::pin(pool.checkout())).await; // blamed
    drop(first);
    innocent(pool.clone()).await
}

/// A test opens the connection, and then blocks on a call to a server that has a runtime of its own.
pub(crate) async fn opener_blocks<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 1)?;
    pool.checkout().await?.run("SELECT 'migration'").await?; // blamed
    sleep(Duration::from_secs(1)).await;
    thread::scope(|scope| {
        drop(scope.spawn(|| block_on(async { pool.checkout().await.map(drop) })))
    });
    pending().await
}
