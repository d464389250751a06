//! Programs that look suspicious and are fine.

use std::time::Duration;

use anyhow::{Result, ensure};
use futures_util::{StreamExt, TryStreamExt, future, stream};
use tokio::{
    spawn,
    time::{self, timeout},
};

use crate::pools::{Connection, Pool};

const MOMENT: Duration = Duration::from_millis(50);

pub(crate) async fn load_user(pool: &impl Pool) -> Result<()> {
    let mut connection = pool.checkout().await?;
    connection.run("SELECT pg_sleep(0.02)").await
}

/// Takes one connection after another, from two lines.
async fn load_orders(pool: &impl Pool) -> Result<()> {
    pool.checkout().await?.run("SELECT pg_sleep(0.01)").await?;
    let mut connection = pool.checkout().await?;
    connection.run("SELECT pg_sleep(0.03)").await
}

pub(crate) async fn siblings<P: Pool>(url: &str) -> Result<()> {
    async fn handle(pool: impl Pool) -> Result<()> {
        tokio::try_join!(load_user(&pool), load_orders(&pool), load_orders(&pool))?;
        let (user, orders) = tokio::join!(load_user(&pool), async { load_orders(&pool).await });
        user.and(orders)?;
        future::try_join(load_user(&pool), load_orders(&pool)).await?;
        future::try_join_all((0..4).map(|_| load_user(&pool))).await?;
        stream::iter(0..8)
            .map(|_| load_orders(&pool))
            .buffer_unordered(4)
            .try_collect::<()>()
            .await?;
        tokio::select! {
            user = load_user(&pool) => user,
            orders = load_orders(&pool) => orders,
        }
    }
    let pool = P::open(url, 6)?;
    handle(pool.clone()).await?;
    spawn(handle(pool)).await?
}

/// The pool is full of this task's checkouts for longer than a deadlock takes to call.
pub(crate) async fn guards_move_to_workers<P: Pool>(url: &str) -> Result<()> {
    async fn work(mut connection: impl Connection) -> Result<()> {
        connection.run("SELECT pg_sleep(1.5)").await
    }
    let pool = P::open(url, 2)?;
    let first = spawn(work(pool.checkout().await?));
    let second = spawn(work(pool.checkout().await?));
    pool.checkout().await?.run("SELECT 'next'").await?;
    first.await?.and(second.await?)
}

/// Start-up, a short burst, waiters that give up by themselves, and a detached connection.
pub(crate) async fn comings_and_goings<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 1)?;
    let mut held = pool.checkout().await?;
    for _impatient in 0..3 {
        let pool = pool.clone();
        ensure!(spawn(async move { timeout(MOMENT, pool.checkout()).await.is_err() }).await?);
    }
    held.run("SELECT 1").await?;
    drop(held);
    let burst = (0..10).map(|_| pool.clone());
    let burst =
        burst.map(|pool| spawn(async move { pool.checkout().await?.run("SELECT 1").await }));
    future::try_join_all(burst).await?.into_iter().collect::<Result<()>>()?;
    pool.checkout().await?.take_out();
    load_user(&pool).await
}

pub(crate) async fn one_test<P: Pool>(url: &str) -> Result<()> {
    load_user(&P::open(url, 2)?).await
}

/// Callers queue without a break, and none for long.
pub(crate) async fn single_writer<P: Pool>(url: &str) -> Result<()> {
    let (pool, start) = (P::open(url, 1)?, std::time::Instant::now());
    pool.checkout().await?.run("SELECT 'schema'").await?;
    let write = async || {
        while start.elapsed() < Duration::from_secs(2) {
            pool.checkout().await?.run("SELECT 'row'").await?;
        }
        Ok(())
    };
    tokio::try_join!(write(), write(), write()).map(drop)
}

/// Each item has a slow step and then another, and never two connections at once.
pub(crate) async fn steps_in_a_batch<P: Pool>(url: &str) -> Result<()> {
    async fn item(pool: &impl Pool) -> Result<()> {
        let first = pool.checkout().await?;
        time::sleep(Duration::from_secs(1)).await;
        drop(first);
        load_user(pool).await
    }
    let pool = P::open(url, 2)?;
    future::try_join_all((0..4).map(|_| item(&pool))).await.map(drop)
}

/// The process is stopped, as at a breakpoint, for longer than the hold threshold.
pub(crate) async fn stopped<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 1)?;
    let mut connection = pool.checkout().await?;
    time::sleep(Duration::from_millis(300)).await;
    stop_for_a_while()?;
    connection.run("SELECT 1").await
}

pub(crate) fn stop_for_a_while() -> Result<()> {
    let script = format!("kill -STOP {0}; sleep 6; kill -CONT {0}", std::process::id());
    ensure!(std::process::Command::new("sh").args(["-c", &script]).status()?.success());
    Ok(())
}

/// One line builds them all, each for a database of its own.
pub(crate) async fn pool_per_tenant<P: Pool>(url: &str) -> Result<()> {
    let open = |tenant| P::open(&format!("{url}_{tenant}"), 2);
    let _tenants = (0..15).map(open).collect::<Result<Vec<_>>>()?;
    // The last round, at exit, sees them all.
    std::process::exit(0)
}

pub(crate) async fn work_at_exit<P: Pool>(url: &str) -> Result<()> {
    let (pool, (started, at_work)) = (P::open(url, 1)?, tokio::sync::oneshot::channel());
    spawn(async move {
        let mut connection = pool.checkout().await?;
        let _ = started.send(());
        connection.run("SELECT pg_sleep(60)").await
    });
    at_work.await?;
    std::process::exit(0)
}
