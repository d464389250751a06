//! Total, idle, held and waiting stay exact.

use std::{sync::Arc, time::Duration};

use futures_util::FutureExt;
use sqlx::{Error, Sqlite, poolscope::model::Kind};
use tokio::sync::Semaphore;

use super::support::*;

#[tokio::test]
async fn a_cancelled_waiter_leaves_no_trace() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    let held = pool.acquire().await?;
    let waiters = [tokio::spawn(pool.acquire()), tokio::spawn(pool.acquire())];
    settles_at([1, 0, 1, 2]).await;
    waiters.iter().for_each(|waiter| waiter.abort());
    settles_at([1, 0, 1, 0]).await;
    assert_eq!(seen().totals.cancelled, 2);
    drop(held);
    settles_at([1, 1, 0, 0]).await;
    findings.assert_none();
    Ok(())
}

#[tokio::test]
async fn a_caller_whose_connection_is_being_checked_is_no_waiter() -> Result<(), Error> {
    let gate = Arc::new(Semaphore::new(0));
    let checks = gate.clone();
    let gated = options::<Sqlite>(1).before_acquire(move |_, _| {
        let gate = checks.clone();
        Box::pin(async move { Ok(gate.acquire().await.is_ok()) })
    });
    let pool = gated.connect("sqlite::memory:").await?;
    let checked = tokio::spawn(pool.acquire());
    settles_at([1, 0, 0, 0]).await;
    assert_eq!(seen().counts.validating, 1);
    tokio::spawn(pool.acquire());
    settles_at([1, 0, 0, 1]).await;
    gate.add_permits(1);
    let _held = checked.await.unwrap()?;
    settles_at([1, 0, 1, 1]).await;
    Ok(())
}

#[tokio::test]
async fn a_transaction_cancelled_at_any_poll_loses_no_slot() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    for polls in 1..12 {
        let mut work = Box::pin(async { pool.begin().await?.commit().await });
        for _ in 0..polls {
            if work.as_mut().now_or_never().is_some() {
                break;
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        drop(work);
        pool.assert_no_checkouts();
        drop(pool.acquire().await?);
        settles_at([1, 1, 0, 0]).await;
    }
    findings.assert_none();
    Ok(())
}

#[tokio::test]
async fn connections_that_leave_the_pool_are_not_holders() -> Result<(), Error> {
    let findings = Findings::gather();
    let pool = sqlite(1).await;
    let _detached = pool.acquire().await?.detach();
    settles_at([0, 0, 0, 0]).await;
    pool.acquire().await?.close().await?;
    settles_at([0, 0, 0, 0]).await;
    pool.acquire().await?.close_on_drop();
    settles_at([0, 0, 0, 0]).await;
    drop(pool.acquire().await?);
    settles_at([1, 1, 0, 0]).await;

    pool.close().await;
    assert!(matches!(pool.acquire().await, Err(Error::PoolClosed)));
    settles_at([0, 0, 0, 0]).await;
    assert_eq!((seen().totals.opened, seen().totals.timeouts), (4, 0));
    findings.assert_none();
    Ok(())
}

#[tokio::test]
async fn a_leaked_slot_stays_with_its_line_and_times_others_out() -> Result<(), Error> {
    let findings = Findings::gather();
    let short = options::<Sqlite>(1).acquire_timeout(Duration::from_millis(300));
    let pool = short.hold_threshold(Duration::from_millis(1)).connect_lazy("sqlite::memory:")?;
    let line = line!() + 2;
    let _leaked = loop {
        match pool.acquire().await {
            Ok(connection) => break connection.leak(),
            Err(_) => continue,
        }
    };
    let timeouts = seen().totals.timeouts;
    assert!(matches!(tokio::spawn(pool.acquire()).await.unwrap(), Err(Error::PoolTimedOut)));
    settles_at([1, 0, 1, 0]).await;
    assert_eq!(seen().totals.timeouts, timeouts + 1);
    assert_site(&findings.first(Kind::LongHold).await.site, line);
    Ok(())
}

#[tokio::test]
async fn a_guard_dropped_outside_the_runtime_panics_once_as_in_sqlx() -> Result<(), Error> {
    let pool = options::<Sqlite>(2).min_connections(1).connect("sqlite::memory:").await?;
    let (plain, mut dirty) = (pool.acquire().await?, pool.acquire().await?);
    std::mem::forget(sqlx::Acquire::begin(&mut dirty).await?);
    for connection in [plain, dirty] {
        assert!(std::thread::spawn(|| drop(connection)).join().is_err());
    }
    pool.assert_no_checkouts();
    Ok(())
}

#[tokio::test]
async fn a_pool_is_listed_until_its_last_guard_is_gone() -> Result<(), Error> {
    let pool = options::<Sqlite>(2).min_connections(2).connect("sqlite::memory:").await?;
    let (connection, closed) = (pool.acquire().await?, pool.close_event());
    drop(pool);
    settles_at([2, 1, 1, 0]).await;
    drop(connection);
    closed.await;
    until("the pool to leave the list", || listed().is_none().then_some(())).await;
    Ok(())
}
