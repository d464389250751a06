//! Crates that take sqlx's own pool.

use std::time::Duration;

use futures_util::FutureExt;
use poolscope_test_support::PATIENCE;
use sqlx::{Error, Sqlite, poolscope::model::Kind, upstream};

use super::support::*;

#[tokio::test]
async fn a_pool_given_away_shows_its_counts_until_its_new_owner_drops_it() -> Result<(), Error> {
    let findings = Findings::gather();
    let quick = options::<Sqlite>(2).hold_threshold(Duration::from_millis(1));
    let theirs: upstream::SqlitePool = quick.connect("sqlite::memory:").await?.into();
    let unseen = (theirs.acquire().await?, theirs.begin().await?);
    settles_at([2, 0, 0, 0]).await;
    assert_eq!(seen().counts.untracked, 2);
    drop(unseen);
    settles_at([2, 2, 0, 0]).await;
    findings.assert_none();

    let dropped = theirs.close_event();
    drop(theirs);
    dropped.await;
    until("the pool to leave the list", || listed().is_none().then_some(())).await;
    Ok(())
}

#[tokio::test]
async fn a_timeout_behind_unseen_holders_has_no_cause() -> Result<(), Error> {
    async fn library(pool: &upstream::SqlitePool) -> upstream::pool::PoolConnection<Sqlite> {
        loop {
            if let Ok(connection) = pool.acquire().await {
                return connection;
            }
        }
    }
    let findings = Findings::gather();
    let short = options::<Sqlite>(1).acquire_timeout(Duration::from_millis(300));
    let pool = short.connect_lazy("sqlite::memory:")?;
    let _unseen = library(&pool).await;
    assert!(matches!(pool.acquire().await, Err(Error::PoolTimedOut)));
    let timeout = findings.first(Kind::Timeout).await;
    assert_eq!(timeout.cause, Some(Kind::Unknown));
    assert_eq!(timeout.evidence.counts.unwrap().untracked, 1);
    pool.assert_no_checkouts();
    Ok(())
}

#[tokio::test]
async fn a_pool_from_another_crate_is_recorded_once_converted() -> Result<(), Error> {
    let pool: sqlx::SqlitePool = upstream::SqlitePool::connect("sqlite::memory:").await?.into();
    pool.set_name(&test_name());
    upstream::Pool::begin(&pool).await?.commit().await?;
    let (_connection, line) = (pool.acquire().await?, line!());
    assert_held_at(line);
    Ok(())
}

#[tokio::test]
async fn a_pool_converted_back_and_forth_has_one_record_which_ends_with_it() -> Result<(), Error> {
    let foreign = async {
        let pool = sqlx::SqlitePool::from(upstream::SqlitePool::connect("sqlite::memory:").await?);
        pool.set_name(&test_name());
        Ok::<_, Error>(pool)
    };
    for build in [foreign.boxed(), sqlite(1).map(Ok).boxed()] {
        let theirs = upstream::SqlitePool::from(build.await?);
        let id = seen().id;
        for _ in 0..100 {
            drop(sqlx::SqlitePool::from(theirs.clone()).acquire().await?);
        }
        let back = sqlx::SqlitePool::from(theirs.clone());
        let (held, line) = (back.acquire().await?, line!());
        assert_held_at(line);
        assert_eq!((seen().id, back.options().get_test_before_acquire()), (id, true));

        // Options that were copied from it have our hooks in them.
        let (_options, dropped) = (theirs.options().clone(), theirs.close_event());
        drop((held, back, theirs));
        tokio::time::timeout(PATIENCE, dropped).await.expect("the pool is dropped");
        until("the pool to leave the list", || listed().is_none().then_some(())).await;
    }
    Ok(())
}
