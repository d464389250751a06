//! Who waits, for how long, and in what order.

use std::{io, time::Duration};

use futures_util::future::join_all;
use poolscope::{Error, Pool};
use tokio::time::{Instant, sleep};

use crate::{
    fake::{Fake, Fault, SLOW, Stage},
    support::{assert_whole, millis, secs, settle, started, take},
};

/// How long each of 8 tasks waits to hold a connection for 2 s.
async fn eight_waits(pool: &Pool<Fake>) -> Vec<Result<Duration, Duration>> {
    let tasks = (0..8).map(|_| {
        let pool = pool.clone();
        tokio::spawn(async move {
            let start = Instant::now();
            let _conn = pool.get().await.map_err(|_| start.elapsed())?;
            let waited = start.elapsed();
            sleep(secs(2)).await;
            Ok(waited)
        })
    });
    join_all(tasks).await.into_iter().map(Result::unwrap).collect()
}

#[tokio::test(start_paused = true)]
async fn eight_tasks_on_two_connections_are_served_in_pairs() {
    let (pool, _) = Fake::pool(|it| it.max_size(2));
    assert_eq!(eight_waits(&pool).await, [0, 0, 2, 2, 4, 4, 6, 6].map(|wait| Ok(secs(wait))));
}

#[tokio::test(start_paused = true)]
async fn with_a_three_second_timeout_exactly_four_of_them_fail() {
    let (pool, _) = Fake::pool(|it| it.max_size(2).acquire_timeout(secs(3)));
    let waits = eight_waits(&pool).await;
    assert_eq!(waits[..4], [0, 0, 2, 2].map(|wait| Ok(secs(wait))));
    assert_eq!(waits[4..], [Err(secs(3)); 4]);
    assert_whole(&pool).await;
}

#[tokio::test(start_paused = true)]
async fn each_caller_times_out_at_its_own_deadline() {
    let (pool, _) = Fake::pool(|it| it.max_size(1).acquire_timeout(secs(3)));
    let (_held, start) = (pool.get().await.unwrap(), Instant::now());
    let gives_up_at = async |arrival, timeout: Option<u64>| {
        sleep(secs(arrival)).await;
        let get = timeout.map_or(pool.get(), |timeout| pool.get_timeout(secs(timeout)));
        assert!(matches!(get.await, Err(Error::Timeout(_))));
        start.elapsed().as_secs()
    };
    let callers = [(0, Some(9)), (0, None), (1, Some(1)), (2, None), (20, None)];
    let ends = join_all(callers.map(|(arrival, timeout)| gives_up_at(arrival, timeout))).await;
    assert_eq!(ends, [9, 3, 2, 5, 23]);
}

#[tokio::test(start_paused = true)]
async fn a_timeout_of_zero_uses_free_capacity_but_never_waits_for_a_holder() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1).acquire_timeout(Duration::ZERO));
    fake.once(Stage::Connect, Fault::Slow);
    let held = pool.get().await.unwrap();
    let start = Instant::now();
    assert!(matches!(pool.get().await, Err(Error::Timeout(_))));
    assert_eq!(start.elapsed(), Duration::ZERO);
    drop(held);
    sleep(secs(5)).await;
    assert_eq!(pool.get().await.unwrap().id, 1);
}

#[tokio::test(start_paused = true)]
async fn without_a_timeout_a_caller_waits_for_as_long_as_it_takes() {
    for limit in [None, Some(Duration::MAX)] {
        let (pool, _) = Fake::pool(|it| it.max_size(1).acquire_timeout(limit));
        let held = pool.get().await.unwrap();
        let waiter = started(pool.get());
        sleep(secs(600)).await;
        drop(held);
        assert!(waiter.await.is_ok());
    }
}

#[tokio::test(start_paused = true)]
async fn try_get_takes_what_is_idle_and_starts_a_connection_when_nothing_is() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1));
    assert!(pool.try_get().is_none());
    settle().await;
    let held = pool.try_get().unwrap();
    assert!(pool.try_get().is_none());
    drop(held);
    sleep(secs(5)).await;
    assert_eq!((pool.try_get().unwrap().id, fake.opened()), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_connect_that_hangs_holds_up_nobody_else() {
    let (pool, fake) = Fake::pool(|it| it.max_size(3));
    fake.once(Stage::Connect, Fault::Hang);
    let (unlucky, start) = (started(pool.get()), Instant::now());
    let _second = pool.get().await.unwrap();
    assert_eq!(pool.counts().connecting, 1);
    drop(unlucky);
    let _third = pool.get().await.unwrap();
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn a_validation_that_hangs_holds_its_caller_up_only_briefly() {
    let (pool, fake) = Fake::pool(|it| it.max_size(2));
    drop(take(&pool, 2).await);
    sleep(secs(1)).await;
    fake.once(Stage::Validate, Fault::Hang);
    let start = Instant::now();
    let _conn = pool.get().await.unwrap();
    assert_eq!(start.elapsed(), millis(250));
}

#[tokio::test(start_paused = true)]
async fn connecting_is_retried_as_often_and_as_late_as_set() {
    let (pool, fake) = Fake::pool(|it| it.retry_attempts(3).retry_delay(secs(2)));
    fake.always(Stage::Connect, Fault::Fail);
    let start = Instant::now();
    let error = pool.get().await.unwrap_err();
    assert_eq!(error.to_string(), "could not connect: connection refused");
    assert_eq!((fake.calls(Stage::Connect), start.elapsed()), (4, secs(6)));

    fake.heal();
    (0..3).for_each(|_| fake.once(Stage::Connect, Fault::Fail));
    assert!(pool.get().await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_connect_has_a_deadline() {
    let (pool, fake) = Fake::pool(|it| it.connect_timeout(SLOW / 2).retry_attempts(0));
    fake.once(Stage::Connect, Fault::Slow);
    let error = pool.get().await.unwrap_err();
    assert_eq!(error.to_string(), "could not connect: no answer within 500ms");
}

#[tokio::test(start_paused = true)]
async fn idempotent_work_moves_to_another_connection_when_it_loses_one() {
    let (pool, fake) = Fake::pool(|it| it.retry_attempts(2).retry_delay(secs(1)));
    let fails_below = async |first_good: usize, kind: io::ErrorKind| {
        let work = async move |conn: &mut crate::fake::Conn| match conn.id {
            id if id < first_good => Err(kind.into()),
            id => Ok(id),
        };
        pool.idempotent().run(work).await
    };
    let start = Instant::now();
    assert_eq!(fails_below(3, io::ErrorKind::BrokenPipe).await.unwrap(), 3);
    assert_eq!(start.elapsed(), secs(2));

    assert!(fails_below(9, io::ErrorKind::InvalidData).await.is_err());
    assert_eq!(fake.opened(), 3, "an ordinary error is not retried");
    assert!(fails_below(9, io::ErrorKind::BrokenPipe).await.is_err());
    assert_eq!((fake.opened(), fake.live()), (5, 0), "three attempts, and each connection closed");
}

#[tokio::test(start_paused = true)]
async fn a_crowd_of_waiters_times_out_together_and_leaves_the_pool_whole() {
    let (pool, _) = Fake::pool(|it| it.max_size(2).acquire_timeout(secs(3)));
    let (held, start) = (take(&pool, 2).await, Instant::now());
    let callers: Vec<_> = std::iter::repeat_n(pool.clone(), 10_000)
        .map(|pool| tokio::spawn(async move { matches!(pool.get().await, Err(Error::Timeout(_))) }))
        .collect();
    settle().await;
    assert_eq!(pool.counts().waiting, 10_000);
    assert!(join_all(callers).await.into_iter().all(Result::unwrap));
    assert_eq!(start.elapsed(), secs(3));
    drop(held);
    assert_whole(&pool).await;
}
