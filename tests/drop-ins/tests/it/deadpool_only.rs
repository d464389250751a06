//! What only deadpool has.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Wake},
    time::Duration,
};

use deadpool::{
    Runtime,
    managed::{
        Hook, HookError, Manager, Metrics, Object, Pool, PoolError, RecycleResult, TimeoutType,
    },
    unmanaged,
};
use futures_util::FutureExt;
use poolscope_instrument::model::{CloseReason, Kind};
use poolscope_test_support::wait_until;

use crate::{
    fake::{Fake, Mode},
    observe::{self, assert_blames, at, finding, settles_at},
};

fn start(max: usize) -> (Pool<Fake>, Fake, String) {
    let (fake, name) = (Fake::default(), observe::unique_name());
    (Pool::builder(fake.clone()).name(&name).max_size(max).build().unwrap(), fake, name)
}

#[tokio::test]
async fn counts_follow_take_retain_resize_and_close() {
    let (pool, _, name) = start(5);
    let mut all = futures_util::future::try_join_all([(); 5].map(|()| pool.get())).await.unwrap();
    let _mine = Object::take(all.remove(0));
    settles_at(&name, "4 of 5 open: 4 held, 0 idle; 0 waiting");
    all.pop();
    assert_eq!(pool.retain(|_, _| false).removed.len(), 1);
    settles_at(&name, "3 of 5 open: 3 held, 0 idle; 0 waiting");
    pool.resize(2);
    all.pop();
    settles_at(&name, "2 of 2 open: 2 held, 0 idle; 0 waiting");
    pool.close();
    all.clear();
    settles_at(&name, "0 of 0 open: 0 held, 0 idle; 0 waiting");

    assert!(matches!(pool.get().await, Err(PoolError::Closed)));
    let closed = observe::pool(&name).totals.closed;
    let reasons = [CloseReason::Detached, CloseReason::Evicted, CloseReason::Surplus];
    assert_eq!(reasons.map(|reason| closed[&reason]), [1, 1, 3]);
}

#[tokio::test]
async fn an_idle_connection_counts_while_another_caller_connects() {
    let (pool, fake, name) = start(2);
    let held = pool.get().await.unwrap();
    fake.connect.set(Mode::Hangs);
    let mut connecting = Box::pin(pool.get());
    assert!((&mut connecting).now_or_never().is_none());
    drop(held);

    assert_eq!(pool.status().available, 0);
    settles_at(&name, "2 of 2 open: 0 held, 1 idle, 1 connecting; 1 waiting");
    drop(connecting);
    settles_at(&name, "1 of 2 open: 0 held, 1 idle; 0 waiting");
}

#[tokio::test]
async fn a_cancelled_check_closes_its_connection() {
    let (pool, _, name) = start(1);
    drop(pool.get().await);
    assert!(pool.get().now_or_never().is_none());
    settles_at(&name, "0 of 1 open: 0 held, 0 idle; 0 waiting");
}

#[tokio::test]
async fn a_create_timeout_is_put_down_to_connecting() {
    let (fake, name) = (Fake::default(), observe::unique_name());
    fake.connect.set(Mode::Hangs);
    let builder = Pool::<Fake>::builder(fake).name(&name).runtime(Runtime::Tokio1);
    let pool = builder.create_timeout(Some(Duration::from_millis(50))).build().unwrap();
    assert!(matches!(pool.get().await, Err(PoolError::Timeout(TimeoutType::Create))));
    assert_eq!(finding(&name, Kind::Timeout).cause, Some(Kind::ConnectFailing));
}

#[tokio::test]
async fn a_connection_that_the_users_hook_refuses_is_not_counted() {
    let name = observe::unique_name();
    let refuse = Hook::sync_fn(|_, _| Err(HookError::message("no")));
    let builder = Pool::<Fake>::builder(Fake::default()).name(&name).max_size(1);
    let pool = builder.post_create(refuse).build().unwrap();
    assert!(matches!(pool.get().await, Err(PoolError::PostCreateHook(_))));
    settles_at(&name, "0 of 1 open: 0 held, 0 idle; 0 waiting");
}

#[tokio::test]
async fn a_pool_reached_through_an_object_or_a_weak_handle_is_still_recorded() {
    let (pool, _, name) = start(3);
    let first = pool.get().await.unwrap();
    let _second = Object::pool(&first).unwrap().get().await.unwrap();
    let _third = pool.weak().upgrade().unwrap().get().await.unwrap();
    settles_at(&name, "3 of 3 open: 3 held, 0 idle; 0 waiting");
}

/// Borrows, and has an error with no `Debug`: deadpool allows both.
struct Borrowing<'a>(&'a str);
struct Refusal<'a>(&'a str);

impl fmt::Display for Refusal<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl<'a> Manager for Borrowing<'a> {
    type Type = ();
    type Error = Refusal<'a>;

    async fn create(&self) -> Result<(), Refusal<'a>> {
        Err(Refusal(self.0))
    }

    async fn recycle(&self, _: &mut (), _: &Metrics) -> RecycleResult<Refusal<'a>> {
        Ok(())
    }
}

#[tokio::test]
async fn a_managers_own_error_is_named_or_on_request_printed() {
    let reason = String::from("over quota");
    for (print, expected) in [(false, "Refusal"), (true, "over quota")] {
        let name = observe::unique_name();
        let builder = Pool::<Borrowing>::builder(Borrowing(&reason)).name(&name);
        let pool = if print { builder.print_errors() } else { builder }.build().unwrap();
        let is_reported =
            || observe::warnings(&name).iter().any(|f| f.kind == Kind::ConnectFailing);
        poolscope_test_support::wait_until("connect-failing", || {
            assert!(matches!(pool.get().now_or_never(), Some(Err(PoolError::Backend(_)))));
            is_reported()
        });
        let error = finding(&name, Kind::ConnectFailing).evidence.error.unwrap();
        assert!(error.contains(expected), "{error}");
    }
}

#[tokio::test]
async fn an_unmanaged_pool_is_counted_and_blamed_too() {
    let (pool, name) = (unmanaged::Pool::new(3), observe::unique_name());
    pool.set_name(&name);
    pool.add('a').await.unwrap();
    pool.try_add('b').unwrap();
    assert_eq!(pool.remove().await.unwrap(), 'b');
    let (held, site) = at!(pool.get().await.unwrap());
    let mut waiter = Box::pin(pool.get());
    assert!((&mut waiter).now_or_never().is_none());
    settles_at(&name, "1 of 3 open: 1 held, 0 idle; 1 waiting");

    pool.set_hold_threshold(Duration::from_millis(10));
    assert_blames(&name, Kind::LongHold, &site);
    drop((waiter, held));
    let real: real_deadpool::unmanaged::Pool<char> = pool.clone().into();
    let _unseen = real.try_get().unwrap();
    settles_at(&name, "1 of 3 open: 0 held, 0 idle, 1 untracked; 0 waiting");
}

#[test]
fn an_object_that_is_out_does_not_keep_a_handed_over_unmanaged_pool() {
    let fake = Fake::default();
    let pool = unmanaged::Pool::from([fake.link(), fake.link()]);
    let out = pool.try_get().unwrap();
    drop(real_deadpool::unmanaged::Pool::from(pool));
    wait_until("the idle object to go", || fake.others() == 1);
    drop(out);
}

#[tokio::test]
async fn a_get_that_tokio_makes_yield_is_not_woken_by_us_and_is_no_connect() {
    struct Woken(AtomicBool);
    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Relaxed);
        }
    }
    let name = observe::unique_name();
    let pool: Pool<Fake> = Pool::builder(Fake::default()).name(&name).max_size(2).build().unwrap();
    drop(pool.get().await.unwrap());

    let woken = Arc::new(Woken(false.into()));
    while tokio::task::consume_budget().now_or_never().is_some() {}
    let (mut get, waker) = (Box::pin(pool.get()), woken.clone().into());
    assert!(get.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    assert!(!woken.0.load(Relaxed));
    assert_eq!(observe::counts(&name).connecting, 0);
    drop(get.await.unwrap());
}
