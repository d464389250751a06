//! Programs with one fault each. Most run until they are stopped.

use std::{future::pending, sync::Arc, time::Duration};

use anyhow::Result;
use tokio::{spawn, sync::Barrier, time::sleep};

use crate::{
    pools::{Connection, Pool},
    programs::block_on,
    servers,
};

const MOMENT: Duration = Duration::from_millis(100);

pub(crate) async fn held_across_a_call<P: Pool>(url: &str) -> Result<()> {
    let call_the_payment_provider = pending::<()>;
    let pool = P::open(url, 4)?;
    let mut connection = pool.checkout().await?; // blamed
    connection.run("SELECT 'price'").await?;
    call_the_payment_provider().await;
    connection.run("SELECT 'paid'").await
}

/// The caller that times out is innocent.
pub(crate) async fn guards_in_a_cache<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 2)?;
    let mut sessions = Vec::new();
    for _user in 0..2 {
        let pool = pool.clone();
        sessions.push(spawn(async move { pool.checkout().await }).await??); // blamed
    }
    spawn(async move { pool.checkout().await.map(drop) });
    pending().await
}

pub(crate) async fn forgotten<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 4)?;
    let for_the_whole_run = Box::leak(Box::new(pool.checkout().await?)); // blamed
    for_the_whole_run.run("SELECT 1").await
}

pub(crate) async fn nested<P: Pool>(url: &str) -> Result<()> {
    async fn write_audit_log(pool: &impl Pool) -> Result<()> {
        let mut second = pool.checkout().await?; // blamed
        second.run("SELECT 'audit'").await
    }
    let pool = P::open(url, 4)?;
    let mut first = pool.checkout().await?;
    write_audit_log(&pool).await?;
    first.run("SELECT 'order'").await
}

pub(crate) async fn nested_in_a_rush<P: Pool>(url: &str) -> Result<()> {
    async fn handle(pool: impl Pool, all_busy: Arc<Barrier>) -> Result<()> {
        let mut first = pool.checkout().await?;
        all_busy.wait().await;
        let mut second = pool.checkout().await?; // blamed
        second.run("SELECT 'audit'").await?;
        first.run("SELECT 'order'").await
    }
    let (pool, all_busy) = (P::open(url, 3)?, Arc::new(Barrier::new(3)));
    for _request in 0..3 {
        spawn(handle(pool.clone(), all_busy.clone()));
    }
    pending().await
}

pub(crate) async fn two_pools_in_two_orders<P: Pool>(url: &str) -> Result<()> {
    async fn copy<P: Pool>(from: P, to: P, both_busy: Arc<Barrier>) -> Result<()> {
        let mut source = from.checkout().await?;
        both_busy.wait().await;
        let mut target = to.checkout().await?; // blamed
        source.run("SELECT 'row'").await?;
        target.run("SELECT 'stored'").await
    }
    let (orders, archive, both_busy) =
        (P::open(url, 1)?, P::open(url, 1)?, Arc::new(Barrier::new(2)));
    spawn(copy(orders.clone(), archive.clone(), both_busy.clone()));
    spawn(copy(archive, orders, both_busy));
    pending().await
}

pub(crate) async fn holder_panics<P: Pool>(url: &str) -> Result<()> {
    async fn handle(pool: impl Pool) -> Result<()> {
        let mut connection = pool.checkout().await?; // blamed
        connection.run("SELECT no_such_column").await.expect("the query works");
        Ok(())
    }
    let pool = P::open(url, 4)?;
    spawn(handle(pool.clone()));
    pending().await
}

pub(crate) async fn transaction_left_open<P: Pool>(url: &str) -> Result<()> {
    async fn transfer(pool: &impl Pool, balance: i64) -> Result<()> {
        let mut connection = pool.checkout().await?; // blamed
        connection.run("BEGIN").await?;
        anyhow::ensure!(balance > 0, "not enough money");
        connection.run("COMMIT").await
    }
    let pool = P::open(url, 4)?;
    let _refused = transfer(&pool, 0).await;
    pending().await
}

pub(crate) async fn unreachable<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 4)?; // blamed
    loop {
        let _failed = pool.checkout().await;
        sleep(MOMENT).await;
    }
}

pub(crate) async fn silent_link<P: Pool>(url: &str) -> Result<()> {
    let (firewall, url) = servers::behind_a_proxy(url)?;
    let pool = P::open(&url, 1)?;
    loop {
        let checkout = pool.checkout().await; // blamed
        if let Ok(mut connection) = checkout {
            connection.run("SELECT 1").await?;
            firewall.go_silent();
        }
    }
}

pub(crate) async fn blocking_call<P: Pool>(url: &str) -> Result<()> {
    let pool = P::open(url, 1)?;
    let mut connection = pool.checkout().await?; // blamed
    let for_the_next_request = pool.clone();
    spawn(async move { for_the_next_request.checkout().await.map(drop) });
    sleep(MOMENT).await;
    std::thread::sleep(Duration::from_secs(3_600));
    connection.run("SELECT 1").await
}

/// What a pool in a `static` does across two `#[tokio::test]`s.
pub(crate) fn pool_outlives_its_runtime<P: Pool>(url: &str) -> Result<()> {
    let pool = block_on(async {
        let pool = P::open(url, 2)?; // blamed
        pool.checkout().await?.run("SELECT 'first test'").await?;
        sleep(MOMENT).await;
        Ok(pool)
    })?;
    block_on(async {
        if let Ok(mut connection) = pool.checkout().await {
            let _may_fail = connection.run("SELECT 'second test'").await;
        }
        pending().await
    })
}

pub(crate) async fn too_much_traffic<P: Pool>(url: &str) -> Result<()> {
    async fn handle(pool: impl Pool) -> Result<()> {
        let mut connection = pool.checkout().await?; // blamed
        connection.run("SELECT pg_sleep(0.2)").await
    }
    let pool = P::open(url, 2)?;
    loop {
        spawn(handle(pool.clone()));
        sleep(MOMENT / 4).await;
    }
}

pub(crate) async fn pool_per_worker<P: Pool>(url: &str) -> Result<()> {
    let mut workers = Vec::new();
    for _core in 0..16 {
        let pool = P::open(url, 10)?; // blamed
        drop(pool.checkout().await?);
        workers.push(pool);
    }
    pending().await
}
