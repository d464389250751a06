//! Bugs that other pools have shipped. The two that need a server are with the drivers' tests:
//! reuse after a cancelled `BEGIN`, and an advisory lock that outlives a cancellation.

use std::{
    sync::{Arc, Mutex},
    thread,
};

use futures_util::{FutureExt, future::join_all};
use poolscope::{Condition, Error};
use tokio::{
    runtime::Handle,
    time::{Instant, sleep, timeout},
};

use crate::{
    fake::{Fake, Fault, SLOW, Stage},
    runtimes::runtime,
    support::{assert_whole, millis, secs, settle, started, take},
};

#[tokio::test(start_paused = true)]
async fn an_acquire_cancelled_at_any_moment_loses_no_slot() {
    for cancel_after in (0..4500).step_by(250) {
        // The caller passes through a return, a failed validation, a close and a connect.
        let (pool, fake) = Fake::pool(|it| it.max_size(1).validate_after(secs(0)));
        let mut held = pool.get().await.unwrap();
        held.is_opaque = true;
        for stage in [Stage::Examine, Stage::Disconnect, Stage::Connect] {
            fake.always(stage, Fault::Slow);
        }
        fake.once(Stage::Validate, Fault::Fail);
        let holder = sleep(SLOW).map(|()| drop(held));
        let (got, ()) = tokio::join!(timeout(millis(cancel_after), pool.get()), holder);
        assert_eq!(got.is_ok(), cancel_after > 4000, "after {cancel_after} ms");
        drop(got);
        assert_whole(&pool).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_connection_handed_to_a_dropped_waiter_comes_back() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1));
    let held = pool.get().await.unwrap();
    let waiter = started(pool.get());
    drop(held);
    drop(waiter);
    assert_eq!((pool.counts().idle, pool.counts().held), (1, 0));
    assert_whole(&pool).await;
    assert_eq!(fake.opened(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_waiter_cancelled_between_wake_and_poll_passes_the_wake_up_on() {
    let (pool, _) = Fake::pool(|it| it.max_size(1));
    let held = pool.get().await.unwrap();
    let first = started(pool.get());
    let second = tokio::spawn({
        let pool = pool.clone();
        async move { pool.get().await.map(|_| Instant::now()) }
    });
    settle().await;
    drop(held);
    drop(first);
    assert_eq!(Instant::now(), second.await.unwrap().unwrap());
    assert_whole(&pool).await;
}

/// The loom models try every order; this is the same race on real threads.
#[test]
fn a_return_between_the_idle_check_and_the_enqueue_is_not_missed() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1));
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| (0..5_000).for_each(|_| drop(pool.blocking_get().unwrap())));
        }
    });
    assert_eq!((pool.counts().idle, pool.counts().waiting, fake.opened()), (1, 0, 1));
}

#[tokio::test(start_paused = true)]
async fn a_discarded_connection_or_a_failed_connect_moves_the_line_on() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1).retry_attempts(0));
    let mut held = pool.get().await.unwrap();
    let (first, second, start) = (started(pool.get()), started(pool.get()), Instant::now());
    fake.once(Stage::Connect, Fault::Fail);
    held.is_broken = true;
    drop(held);
    assert!(matches!(first.await, Err(Error::Connect(_))));
    assert_eq!((second.await.unwrap().id, start.elapsed()), (2, secs(0)));
    assert_whole(&pool).await;
}

#[tokio::test(start_paused = true)]
async fn a_connect_that_outlasts_its_caller_yields_an_idle_connection() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1));
    fake.once(Stage::Connect, Fault::Slow);
    assert!(matches!(pool.get_timeout(SLOW / 2).await, Err(Error::Timeout(_))));
    assert_whole(&pool).await;
    assert_eq!(fake.opened(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_destructor_can_use_the_pool() {
    let (pool, _) = Fake::pool(|it| it.max_size(3));
    let [mut outer, inner] = take(&pool, 2).await.try_into().unwrap();
    let handle = pool.clone();
    outer.on_drop = Some(Box::new(move || {
        drop(inner);
        handle.try_get().unwrap().evict();
        handle.resize(2).unwrap();
    }));
    outer.evict();
    assert_eq!(pool.counts().max, Some(2));
    assert_whole(&pool).await;
}

/// The loom models and the stress test race these on threads.
#[tokio::test(start_paused = true)]
async fn counts_hold_when_release_reaper_eviction_and_resize_coincide() {
    let (pool, fake) = Fake::pool(|it| it.max_size(6).idle_timeout(secs(1)).max_lifetime(secs(1)));
    fake.always(Stage::Disconnect, Fault::Slow);
    let mut held = take(&pool, 6).await;
    held.truncate(4);
    sleep(millis(1200)).await;
    pool.resize(1).unwrap();
    held.pop().unwrap().evict();
    drop(held.pop().unwrap().detach());
    pool.clear();
    pool.resize(2).unwrap();
    drop(held);
    assert_whole(&pool).await;
}

#[tokio::test(start_paused = true)]
async fn waiters_that_expire_during_validation_destroy_no_connection() {
    let (pool, fake) =
        Fake::pool(|it| it.max_size(2).validate_after(secs(0)).acquire_timeout(SLOW + millis(10)));
    drop(take(&pool, 2).await);
    fake.always(Stage::Validate, Fault::Slow);
    let callers = (0..300).map(async |index| {
        sleep(millis(index * 20)).await;
        pool.get().await.is_ok()
    });
    let served = join_all(callers).await.into_iter().filter(|&served| served).count();
    assert!((10..100).contains(&served), "{served} were served");
    assert_whole(&pool).await;
    assert_eq!(fake.opened(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_caller_whose_connect_keeps_failing_takes_a_connection_that_comes_back() {
    let (pool, fake) = Fake::pool(|it| it.max_size(2).retry_delay(secs(10)));
    let held = pool.get().await.unwrap();
    fake.always(Stage::Connect, Fault::Fail);
    let start = Instant::now();
    let (got, ()) = tokio::join!(pool.get(), sleep(secs(1)).map(|()| drop(held)));
    assert_eq!((got.unwrap().id, start.elapsed()), (1, secs(1)));
    assert_whole(&pool).await;
}

#[test]
fn guards_dropped_during_and_after_runtime_shutdown_free_their_slots() {
    let (pool, _) = Fake::pool(|it| it.max_size(4));
    let doomed = runtime();
    let mut held = doomed.block_on(take(&pool, 4));
    held[1].is_opaque = true;
    held[3].is_opaque = true;
    let during = held.split_off(2);
    doomed.spawn(std::future::pending::<()>().map(|()| drop(during)));
    drop(doomed);
    drop(held);
    poolscope_test_support::wait_until("the returns", || pool.counts().returning == 0);
    pool.assert_no_checkouts();

    let next =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    next.unwrap().block_on(assert_whole(&pool));
}

#[tokio::test(start_paused = true)]
async fn dropping_the_last_handle_leaves_no_connection_and_no_task() {
    let (pool, fake) = Fake::pool(|it| it.min_size(3).max_size(3));
    let mut held = take(&pool, 3).await;
    drop(started(pool.get()));
    fake.once(Stage::Connect, Fault::Hang);
    held.pop().unwrap().evict();
    held.pop();
    settle().await;
    drop(pool);
    assert_eq!(fake.live(), 1);
    drop(held);
    settle().await;
    assert_eq!((fake.live(), fake.clones()), (0, 1), "something still has the manager");
    assert!(Handle::current().metrics().num_alive_tasks() <= 1, "only the watchdog's may remain");
}

#[tokio::test(start_paused = true)]
async fn close_returns_only_when_every_connection_is_closed() {
    let (pool, fake) = Fake::pool(|it| it);
    take(&pool, 3).await[0].is_opaque = true;
    fake.always(Stage::Examine, Fault::Slow);
    fake.always(Stage::Disconnect, Fault::Slow);
    pool.close().await.unwrap();
    assert_eq!((fake.live(), fake.calls(Stage::Disconnect), pool.counts().total), (0, 3, 0));
}

#[tokio::test(start_paused = true)]
async fn hooks_that_hang_lose_their_slot_at_the_deadline() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1).check_timeout(secs(2)));
    pool.get().await.unwrap().condition = Condition::InTransaction;
    fake.once(Stage::RollBack, Fault::Hang);
    fake.once(Stage::Disconnect, Fault::Hang);
    let start = Instant::now();
    assert_eq!((pool.get().await.unwrap().id, start.elapsed()), (2, secs(4)));
    assert_whole(&pool).await;
}

#[tokio::test(start_paused = true)]
async fn no_more_connections_are_opened_than_there_is_demand_for() {
    let (pool, fake) = Fake::pool(|it| it.max_size(50));
    fake.always(Stage::Connect, Fault::Slow);
    let mut caller = started(pool.get());
    for _ in 0..20 {
        assert!((&mut caller).now_or_never().is_none());
    }
    let held = caller.await.unwrap();
    assert_eq!(fake.calls(Stage::Connect), 1, "polls without cause start nothing");

    (0..20).for_each(|_| drop(started(pool.get())));
    drop(held);
    sleep(secs(5)).await;
    assert_eq!(fake.opened(), 3, "impatient callers share their connects, but for one");
    assert_whole(&pool).await;
}

#[tokio::test(start_paused = true)]
async fn a_connection_in_constant_use_still_reaches_its_lifetime() {
    let (pool, _) = Fake::pool(|it| it.max_size(1).max_lifetime(secs(10)));
    let (mut held, start) = (pool.get().await.unwrap(), Instant::now());
    while held.id == 1 {
        assert!(start.elapsed() < secs(10));
        let next = started(pool.get());
        sleep(millis(100)).await;
        drop(held);
        held = next.await.unwrap();
    }
    assert!(start.elapsed() >= secs(9));
    drop(held);
    assert_whole(&pool).await;
}

#[tokio::test(start_paused = true)]
async fn new_callers_do_not_jump_the_queue() {
    let (pool, _) = Fake::pool(|it| it.max_size(1));
    let held = pool.get().await.unwrap();
    let order = Arc::new(Mutex::new(Vec::new()));
    let caller = async |number| {
        let _conn = pool.get().await.unwrap();
        order.lock().unwrap().push(number);
    };
    let mut callers: Vec<_> = (0..5).map(|number| started(caller(number))).collect();
    drop(held);
    assert!(pool.try_get().is_none());
    callers.push(started(caller(5)));
    join_all(callers.into_iter().rev()).await;
    assert_eq!(*order.lock().unwrap(), [0, 1, 2, 3, 4, 5]);
    assert_whole(&pool).await;
}

#[tokio::test(start_paused = true)]
async fn a_connection_whose_holder_panicked_is_not_reused() {
    let (pool, _) = Fake::pool(|it| it.max_size(1));
    let handle = pool.clone();
    let holder = tokio::spawn(async move {
        let _conn = handle.get().await.unwrap();
        settle().await;
        panic!("scripted panic of a holder");
    });
    assert!(holder.await.is_err());
    assert_eq!(pool.get().await.unwrap().id, 2);
    assert_whole(&pool).await;
}
