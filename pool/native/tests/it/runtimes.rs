//! Pools without a runtime, and pools that outlive one.

use std::thread;

use poolscope::Error;
use poolscope_test_support::wait_until;
use tokio::runtime::{Builder, Runtime};

use crate::{
    fake::{Fake, Fault, Stage},
    support::{eventually, millis},
};

pub(crate) fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

#[test]
fn plain_threads_share_a_pool_without_any_runtime() {
    let (pool, fake) = Fake::pool(|it| it.max_size(2).min_size(1));
    wait_until("the minimum", || pool.counts().idle == 1);
    thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| (0..200).for_each(|_| drop(pool.blocking_get().unwrap())));
        }
    });
    assert!(fake.opened() <= 2);
    pool.assert_no_checkouts();
}

#[tokio::test]
async fn a_blocking_get_connects_and_times_out_even_while_it_blocks_its_runtime() {
    let (pool, _) = Fake::pool(|it| it.max_size(1).acquire_timeout(millis(50)));
    let _held = std::iter::repeat_with(|| pool.blocking_get()).find_map(Result::ok);
    assert!(matches!(pool.blocking_get(), Err(Error::Timeout(_))));
}

#[test]
fn a_caller_times_out_while_the_runtime_of_an_earlier_caller_stands_still() {
    let (pool, _) = Fake::pool(|it| it.max_size(1).acquire_timeout(millis(50)));
    let (first, second) = (runtime(), runtime());
    let _held = first.block_on(pool.get_timeout(millis(60_000))).unwrap();
    let _earlier = first.block_on(async { Some(crate::support::started(pool.get())) });
    assert!(matches!(second.block_on(pool.get()), Err(Error::Timeout(_))));
}

#[test]
fn upkeep_resumes_on_the_next_runtime_and_the_old_connections_are_validated() {
    let (pool, fake) = Fake::pool(|it| it.validate_after(millis(3_600_000)).keep_alive(millis(40)));
    drop(runtime().block_on(pool.get()).unwrap());
    let before = fake.calls(Stage::Validate);
    runtime().block_on(async {
        let held = pool.get().await.unwrap();
        assert!(held.id == 2 || fake.calls(Stage::Validate) > before);
        drop(held);
        eventually("a keep-alive", || fake.calls(Stage::Validate) > before + 2).await;
    });
}

#[test]
fn a_caller_is_served_when_the_runtime_that_was_connecting_for_it_ends() {
    let (pool, fake) = Fake::pool(|it| it.max_size(1));
    fake.once(Stage::Connect, Fault::Hang);
    let doomed = runtime();
    assert!(doomed.block_on(pool.get_timeout(millis(1))).is_err());
    thread::scope(|scope| {
        let caller = scope.spawn(|| runtime().block_on(pool.get()).map(|conn| conn.id));
        wait_until("the caller to wait", || pool.counts().waiting == 1);
        drop(doomed);
        assert_eq!(caller.join().unwrap().unwrap(), 1);
    });
}

#[test]
fn a_runtime_without_timers_gives_an_error_that_says_so() {
    let (pool, _) = Fake::pool(|it| it.acquire_timeout(None));
    let error = Builder::new_current_thread().build().unwrap().block_on(pool.get()).unwrap_err();
    assert!(error.to_string().contains("timers are disabled"), "{error}");
}
