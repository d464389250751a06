//! The findings that need no server.

use std::{mem, time::Duration};

use sqlx::{
    Acquire, Error, Executor, MySql, Postgres, Sqlite, SqlitePool,
    poolscope::{
        self, Threshold,
        model::{Finding, Kind},
    },
};

use super::support::*;

const MOMENT: Duration = Duration::from_millis(50);

#[tokio::test]
async fn a_nested_acquire_is_blamed_on_the_inner_query() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = sqlite(2).await;
    let mut transaction = pool.begin().await?;
    let (_, line) = (sqlx::query("SELECT 1").fetch_one(&pool).await?, line!());
    transaction.execute("SELECT 2").await?;
    transaction.commit().await?;
    assert_site(&findings.first(Kind::NestedAcquire).await.site, line);
    Ok(())
}

#[tokio::test]
async fn queries_side_by_side_are_not_nested() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = sqlite(3).await;
    let transaction = async { pool.begin().await?.commit().await };
    tokio::try_join!(pool.execute("SELECT 1"), pool.fetch_one("SELECT 2"), transaction)?;
    futures_util::future::try_join_all((0..8).map(|_| pool.execute("SELECT 3"))).await?;
    findings.assert_none();
    Ok(())
}

#[tokio::test]
async fn a_task_that_waits_for_its_own_connection_is_a_deadlock() {
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    let line = line!() + 3;
    tokio::spawn(async move {
        let _outer = pool.begin().await?;
        pool.execute("SELECT 1").await
    });
    assert_site(&findings.first(Kind::Deadlock).await.site, line);
}

#[tokio::test]
async fn a_forgotten_transaction_is_a_dirty_return() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    let (mut connection, line) = (pool.acquire().await?, line!());
    mem::forget(connection.begin().await?);
    drop(connection);
    let finding = findings.first(Kind::DirtyReturn).await;
    assert_site(&finding.site, line);
    assert!(finding.evidence.action.unwrap().contains("still open"));
    Ok(())
}

#[tokio::test]
async fn a_begin_sent_to_the_pool_is_a_dirty_return() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    pool.execute("BEGIN; COMMIT").await?;
    let (_, line) = (sqlx::query("BEGIN").execute(&pool).await?, line!());
    assert_site(&findings.first(Kind::DirtyReturn).await.site, line);
    Ok(())
}

#[tokio::test]
async fn a_holder_that_panics_is_a_dirty_return() {
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    let (same, line) = (pool.clone(), line!() + 2);
    let holder = tokio::spawn(async move {
        let _transaction = same.begin().await.unwrap();
        panic!("on purpose");
    });
    assert!(holder.await.is_err());
    assert_site(&findings.first(Kind::DirtyReturn).await.site, line);
    settles_at([1, 1, 0, 0]).await;
}

#[tokio::test]
async fn a_close_that_gives_up_names_who_never_returned() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    let (_kept, line) = (pool.acquire().await?, line!());
    drop(pool.close());
    findings.assert_none();
    assert!(tokio::time::timeout(MOMENT, pool.close()).await.is_err());
    assert_site(&findings.first(Kind::NeverReturned).await.site, line);
    Ok(())
}

#[tokio::test]
async fn a_pool_for_each_request_is_reported_at_its_construction() {
    let line = line!() + 1;
    let build = |_| sqlx::PgPool::connect_lazy("postgres://127.0.0.1:1/duplicates").unwrap();
    let _pools: Vec<_> = (0..12).map(build).collect();
    let is_ours = |finding: &Finding| finding.pool.contains("duplicates");
    let found = || poolscope::snapshot().findings.into_iter().find(is_ours);
    let finding = until("the finding", found).await;
    assert_eq!(finding.kind, Kind::DuplicatePools);
    assert_site(&finding.site, line);
}

fn assert_refused(timeout: &Finding) {
    assert_eq!(timeout.cause, Some(Kind::ConnectFailing), "{timeout}");
    assert!(timeout.evidence.error.as_ref().unwrap().contains("refused"), "{timeout}");
}

#[tokio::test]
async fn a_wrong_port_gives_the_error_that_sqlx_hides() -> Result<(), Error> {
    let findings = Findings::gather();
    let (_socket, port) = wrong_port();
    let url = format!("mysql://127.0.0.1:{port}/shop");
    let short = options::<MySql>(1).acquire_timeout(Duration::from_millis(100));
    let (pool, line) = (short.connect_lazy(&url)?, line!());
    assert!(matches!(pool.acquire().await, Err(Error::PoolTimedOut)));
    let timeout = findings.first(Kind::Timeout).await;
    assert_refused(&timeout);
    assert_site(&timeout.site, line);
    Ok(())
}

#[tokio::test]
async fn a_wrong_port_is_explained_while_the_pool_is_being_built() {
    let findings = Findings::gather();
    let (_socket, port) = wrong_port();
    let url = format!("postgres://127.0.0.1:{port}/shop");
    let short = options::<Postgres>(5).acquire_timeout(Duration::from_millis(100));
    let (outcome, line) = (short.connect(&url).await, line!());
    assert!(matches!(outcome, Err(Error::PoolTimedOut)));
    let timeout = findings.first(Kind::Timeout).await;
    assert_refused(&timeout);
    assert_site(&timeout.site, line);
}

#[tokio::test]
async fn a_failing_after_connect_hook_gives_its_error() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = options::<Sqlite>(1)
        .after_connect(|raw, _| Box::pin(async { raw.execute("SELECT nonsense").await.map(drop) }))
        .connect_lazy("sqlite::memory:")?;
    tokio::spawn(pool.acquire());
    let finding = findings.first(Kind::ConnectFailing).await;
    assert!(finding.evidence.error.unwrap().contains("nonsense"));
    Ok(())
}

#[tokio::test]
async fn a_dry_pool_raises_the_findings_about_waiting() -> Result<(), Error> {
    if !is_alone(&[]) {
        return Ok(());
    }
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    let held = pool.acquire().await?;
    for threshold in [Threshold::Waiting, Threshold::SlowAcquire, Threshold::NoIdle] {
        poolscope::set_threshold(threshold, MOMENT);
    }
    let (waiter, line) = (tokio::spawn(pool.acquire()), line!());
    findings.first(Kind::Waiting).await;
    findings.first(Kind::NoIdle).await;
    drop(held);
    waiter.await.unwrap()?;
    assert_site(&findings.first(Kind::SlowAcquire).await.site, line);
    Ok(())
}

#[tokio::test]
async fn steady_demand_above_capacity_is_undersized() {
    async fn request(pool: &SqlitePool) -> Result<(), Error> {
        let _connection = pool.acquire().await?;
        tokio::time::sleep(MOMENT).await;
        Ok(())
    }
    let findings = Findings::gather();
    let pool = sqlite(2).await;
    // Each waits for seven holds, which is no brief wait.
    for pool in vec![pool; 16] {
        tokio::spawn(async move { while request(&pool).await.is_ok() {} });
    }
    assert!(findings.first(Kind::Undersized).await.evidence.suggested_size.unwrap() > 2);
}

#[tokio::test]
async fn blocking_the_runtime_is_blamed_on_its_last_checkout() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    let (_connection, line) = (pool.acquire().await?, line!());
    tokio::spawn(pool.acquire());
    settles_at([1, 0, 1, 1]).await;
    let finding = poolscope_test_support::wait_for("it", || findings.now(Kind::BlockedRuntime));
    assert_site(&finding.site, line);
    Ok(())
}
