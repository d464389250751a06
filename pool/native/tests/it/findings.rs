//! What the pool tells its callers and the watchdog.

use std::panic::{AssertUnwindSafe, catch_unwind};

use poolscope::{ChangedSession, Condition, Error, Kind, Pool};

use crate::{
    fake::{Fake, Fault, Stage},
    support::{Findings, eventually, here, millis, secs, take},
};

#[tokio::test]
async fn a_timeout_gives_its_cause_the_counts_and_the_oldest_holders_lines() {
    let (pool, _) = Fake::pool(|it| it.max_size(2).hold_threshold(millis(20)));
    let (findings, holder) = (Findings::of(&pool), pool.clone());
    let leak = tokio::spawn(async move { (holder.get().await.unwrap(), here!()) });
    let (_leaked, site) = leak.await.unwrap();
    findings.wait_for(Kind::LongHold, &site).await;
    let holder = pool.clone();
    let listener = tokio::spawn(async move { holder.get().await.unwrap() }).await.unwrap();
    listener.mark_long_lived();

    let Err(Error::Timeout(timeout)) = pool.get_timeout(millis(30)).await else { panic!() };
    assert_eq!((timeout.cause(), timeout.site()), (Kind::LongHold, &site));
    assert_eq!((timeout.counts().held, timeout.holders().len()), (2, 2));
    assert_eq!(timeout.holders()[0].site, site);
    let message = timeout.to_string();
    for part in ["timed out after 30ms", "2 of 2 open", "cause: long-hold", &format!("1 at {site}")]
    {
        assert!(message.contains(part), "{message}");
    }
    assert_eq!(findings.wait_for(Kind::Timeout, &site).await.cause, Some(Kind::LongHold));
}

#[tokio::test]
async fn a_timeout_while_connecting_fails_gives_the_real_error() {
    let (pool, fake) = Fake::pool(|it| it.acquire_timeout(millis(300)).retry_attempts(1000));
    fake.always(Stage::Connect, Fault::Fail);
    let Err(Error::Timeout(timeout)) = pool.get().await else { panic!() };
    assert_eq!(timeout.cause(), Kind::ConnectFailing);
    assert!(timeout.to_string().contains("connection refused"), "{timeout}");
}

#[tokio::test]
async fn a_start_that_runs_out_of_time_among_retries_gives_the_real_error() {
    let fake = Fake::default();
    fake.always(Stage::Connect, Fault::Fail);
    let builder = Pool::builder(fake).acquire_timeout(millis(300)).retry_attempts(1000);
    let Err(Error::Timeout(timeout)) = builder.connect().await else { panic!() };
    assert_eq!(timeout.cause(), Kind::ConnectFailing);
    assert!(timeout.to_string().contains("connection refused"), "{timeout}");
}

#[tokio::test]
async fn a_dirty_return_is_blamed_on_its_checkout_and_says_what_was_done() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1));
    let findings = Findings::of(&pool);
    let action = async |site| findings.wait_for(Kind::DirtyReturn, &site).await.evidence.action;

    let (mut conn, site) = (pool.get().await.unwrap(), here!());
    conn.condition = Condition::InTransaction;
    drop(conn);
    assert_eq!(action(site).await.unwrap(), "the pool rolled it back");

    let (mut conn, site) = (pool.get().await.unwrap(), here!());
    (conn.condition, conn.is_opaque) = (Condition::InTransaction, true);
    drop(conn);
    assert_eq!(action(site).await.unwrap(), "the pool rolled it back");

    let (mut conn, site) = (pool.get().await.unwrap(), here!());
    assert_eq!((conn.id, fake.calls(Stage::RollBack)), (1, 2));
    conn.condition = Condition::SessionChanged;
    drop(conn);
    assert_eq!(action(site).await.unwrap(), "the pool closed it");

    let (conn, site) = (pool.get().await.unwrap(), here!());
    assert!(catch_unwind(AssertUnwindSafe(move || assert_eq!({ conn }.id, 0))).is_err());
    let finding = findings.wait_for(Kind::DirtyReturn, &site).await;
    assert_eq!((finding.count, fake.opened(), fake.live()), (1, 2, 0));
}

#[tokio::test]
async fn a_changed_session_can_be_kept_and_is_then_no_finding() {
    let (pool, _) = Fake::pool(|it| it.max_size(1).changed_session(ChangedSession::Keep));
    let findings = Findings::of(&pool);
    pool.get().await.unwrap().condition = Condition::SessionChanged;
    assert_eq!(pool.get().await.unwrap().id, 1);
    assert_eq!(findings.so_far(Kind::DirtyReturn), []);
}

#[tokio::test]
async fn an_abandoned_checkout_is_reclaimed_only_above_the_utilisation() {
    let (pool, fake) = Fake::pool(|it| it.max_size(2).reclaim_after(millis(40)).reclaim_above(100));
    let findings = Findings::of(&pool);
    let (abandoned, site) = (pool.get().await.unwrap(), here!());
    tokio::time::sleep(millis(200)).await;
    assert_eq!(pool.counts().held, 1);

    let listener = pool.get().await.unwrap();
    listener.mark_long_lived();
    let replacement = pool.get().await.unwrap();
    replacement.mark_long_lived();
    findings.wait_for(Kind::NeverReturned, &site).await;
    assert_eq!((replacement.id, pool.counts().total, fake.live()), (3, 2, 3));

    drop(abandoned);
    assert_eq!((pool.counts().total, pool.counts().held, fake.live()), (2, 2, 2));
    drop((listener, replacement));
    eventually("both to be idle", || pool.counts().idle == 2).await;
}

#[tokio::test]
async fn the_assertion_of_no_checkouts_names_the_holder() {
    let (pool, _) = Fake::pool(|it| it.acquire_timeout(secs(60)));
    take(&pool, 2).await[0].is_opaque = true;
    pool.assert_no_checkouts();
    let (_held, site) = (pool.get().await.unwrap(), here!());
    let panic = catch_unwind(AssertUnwindSafe(|| pool.assert_no_checkouts())).unwrap_err();
    assert!(panic.downcast::<String>().unwrap().contains(&site.to_string()));
}
