//! Closing a pool.

use poolscope::{Error, Kind};
use tokio::time::{Instant, sleep};

use crate::{
    fake::{Fake, Fault, SLOW, Stage},
    support::{Findings, here, secs, started},
};

#[tokio::test(start_paused = true)]
async fn close_fails_the_waiters_waits_for_the_holders_and_can_be_repeated() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1).min_size(1));
    let held = pool.get().await.unwrap();
    let (waiter, start) = (started(pool.get()), Instant::now());
    fake.once(Stage::Disconnect, Fault::Slow);
    let holder = async {
        assert!(matches!(waiter.await, Err(Error::Closed)));
        sleep(secs(4)).await;
        drop(held);
    };
    let (first, second, ()) = tokio::join!(pool.close(), pool.close(), holder);
    assert!(first.is_ok() && second.is_ok() && pool.is_closed());
    assert_eq!((start.elapsed(), fake.live()), (secs(4) + SLOW, 0));

    pool.close().await.unwrap();
    assert!(matches!(pool.get().await, Err(Error::Closed)) && pool.try_get().is_none());
    sleep(secs(5)).await;
    assert_eq!(fake.opened(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_close_that_gives_up_names_and_reports_the_holders() {
    let (pool, fake) = Fake::pool(|it| it);
    let findings = Findings::of(&pool);
    let (held, site) = (pool.get().await.unwrap(), here!());
    let error = pool.close_within(secs(2)).await.unwrap_err();
    assert_eq!((&error.holders()[0].site, error.counts().held), (&site, 1));
    assert!(error.to_string().contains(&format!("held: 1 at {site}")), "{error}");
    findings.wait_for(Kind::NeverReturned, &site).await;
    drop(held);
    assert_eq!(fake.live(), 0);
}

#[tokio::test(start_paused = true)]
async fn close_does_not_wait_for_a_connect_or_a_validation_that_hangs() {
    let (pool, fake) = Fake::pool(|it| it.initial_size(1));
    sleep(secs(1)).await;
    fake.always(Stage::Validate, Fault::Hang);
    fake.always(Stage::Connect, Fault::Hang);
    let _callers = (started(pool.get()), started(pool.get()));
    sleep(secs(1)).await;
    let start = Instant::now();
    pool.close().await.unwrap();
    assert_eq!((start.elapsed(), pool.counts().total, fake.live()), (secs(0), 0, 0));
}
