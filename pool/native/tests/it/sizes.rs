//! How many connections a pool has.

use poolscope::{Error, Pool, Registry};
use tokio::time::{Instant, sleep};

use crate::{
    fake::{Fake, Fault, SLOW, Stage},
    support::{assert_whole, secs, settle, started, take},
};

#[tokio::test(start_paused = true)]
async fn the_initial_connections_open_in_the_background_and_callers_use_them() {
    let (pool, fake) = Fake::pool(|it| it.initial_size(3));
    assert_eq!(pool.counts().connecting, 3);
    let _held = take(&pool, 2).await;
    settle().await;
    assert_eq!((fake.opened(), pool.counts().idle), (3, 1));
}

#[tokio::test(start_paused = true)]
async fn connect_waits_for_the_first_connections_and_reports_their_failure() {
    let (fake, start) = (Fake::default(), Instant::now());
    fake.always(Stage::Connect, Fault::Slow);
    let pool = Pool::builder(fake.clone()).min_size(3).connect().await.unwrap();
    assert_eq!((pool.counts().idle, fake.opened(), start.elapsed()), (3, 3, SLOW));

    fake.always(Stage::Connect, Fault::Fail);
    assert!(matches!(Pool::builder(fake).connect().await, Err(Error::Connect(_))));
}

#[tokio::test(start_paused = true)]
async fn the_minimum_is_refilled_without_a_caller_and_without_spinning() {
    let (pool, fake) = Fake::pool(|it| it.min_size(2));
    let held = take(&pool, 2).await;
    fake.always(Stage::Connect, Fault::Fail);
    held.into_iter().for_each(|conn| conn.evict());
    sleep(secs(10)).await;
    assert!(fake.calls(Stage::Connect) <= 2 + 2 * 11, "one round a second");
    fake.heal();
    sleep(secs(2)).await;
    assert_eq!(pool.counts().idle, 2);
}

#[tokio::test(start_paused = true)]
async fn connections_being_opened_or_closed_count_toward_the_maximum() {
    let (pool, fake) = Fake::pool(|it| it.max_size(2));
    fake.always(Stage::Connect, Fault::Slow);
    fake.always(Stage::Disconnect, Fault::Slow);
    let callers = (0..6).map(|_| async { pool.get().await.unwrap().evict() });
    futures_util::future::join_all(callers).await;
    assert_eq!((fake.opened(), fake.calls(Stage::Connect)), (6, 6));
    assert_eq!(fake.record().most_live, 2);
}

#[tokio::test(start_paused = true)]
async fn an_unlimited_pool_grows_with_demand_and_keeps_only_its_maximum_idle() {
    let (pool, fake) = Fake::pool(|it| it.unlimited().max_idle(3));
    let held = take(&pool, 500).await;
    assert_eq!((pool.counts().max, pool.counts().held), (None, 500));
    drop(held);
    assert_eq!((pool.counts().total, fake.live()), (3, 3));
}

#[tokio::test(start_paused = true)]
async fn growing_serves_the_waiters_and_shrinking_waits_for_the_holders() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1));
    let mut held = take(&pool, 1).await;
    let waiters = started(take(&pool, 3));
    pool.resize(4).unwrap();
    held.extend(waiters.await);

    held.pop();
    pool.resize(2).unwrap();
    assert_eq!((fake.live(), pool.counts().max), (3, Some(2)));
    let mut waiter = started(pool.get());
    held.pop();
    assert!(futures_util::FutureExt::now_or_never(&mut waiter).is_none());
    held.pop();
    drop((waiter.await.unwrap(), held));
    assert_whole(&pool).await;

    pool.set_min_size(2).unwrap();
    assert_eq!(pool.resize(1).unwrap_err().to_string(), "min_size (2) is above max_size (1)");
}

#[tokio::test(start_paused = true)]
async fn clear_retires_idle_connections_now_and_busy_ones_on_return() {
    let (pool, fake) = Fake::pool(|it| it.min_size(2));
    let busy = take(&pool, 3).await.pop().unwrap();
    pool.clear();
    settle().await;
    assert_eq!((fake.opened(), fake.live()), (4, 2));
    drop(busy);
    settle().await;
    assert!(take(&pool, 2).await.iter().all(|conn| conn.id > 3));
    assert_eq!((fake.opened(), fake.live()), (5, 2));
}

#[tokio::test(start_paused = true)]
async fn evicting_closes_a_connection_and_detaching_keeps_it() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1));
    pool.get().await.unwrap().evict();
    assert_eq!((pool.counts().total, fake.live()), (0, 0));
    let held = pool.get().await.unwrap();
    let waiter = started(pool.get());
    let mine = held.detach();
    assert_eq!((mine.id, waiter.await.unwrap().id, fake.live()), (2, 3, 2));
    drop(mine);
    assert_whole(&pool).await;
}

#[tokio::test(start_paused = true)]
async fn without_pooling_each_checkout_is_a_new_connection_and_is_still_recorded() {
    let (pool, fake) = Fake::pool(|it| it.pooling(false).min_size(2));
    for id in 1..=3 {
        let conn = pool.get().await.unwrap();
        assert_eq!((conn.id, pool.holders().len()), (id, 1));
    }
    sleep(secs(3)).await;
    assert_eq!(fake.live(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_registry_has_one_pool_for_each_string_and_sums_their_sizes() {
    const A: &str = "Server=a;MinPoolSize=2";
    const B: &str = "Server=b;MinPoolSize=3";
    let registry = Registry::<Fake>::new();
    let (a, b) = (registry.pool(A).unwrap(), registry.pool(B).unwrap());
    settle().await;
    assert_eq!((registry.size(A), registry.size(B), registry.total_size()), (2, 3, 5));
    let held = registry.pool(&format!(" {A}\r\n")).unwrap().get().await.unwrap();
    assert_eq!(a.counts().held, 1);
    drop(held);

    assert!(registry.clear(A) && !registry.clear("Server=c"));
    settle().await;
    assert_eq!((a.manager().opened(), b.manager().opened()), (4, 3));
    registry.clear_all();
    settle().await;
    assert_eq!((a.manager().opened(), b.manager().opened(), registry.total_size()), (6, 6, 5));

    a.close().await.unwrap();
    assert!(registry.pool(A).unwrap().get().await.is_ok());
    assert!(registry.remove(B).is_some());
    assert_eq!(registry.pools().len(), 1);
}
