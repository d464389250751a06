//! What deadpool, bb8 and r2d2 must all do.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::Duration,
};

use poolscope_instrument::{
    Detail,
    model::{Kind, Phase},
};
use poolscope_test_support::{PATIENCE, wait_until};
use tokio::task::JoinHandle;

use crate::{
    fake::{Fake, Mode},
    observe::{self, assert_blames, assert_quiet, finding, settles_at},
    subject::Subject,
};

const SHORT: Duration = Duration::from_millis(300);

/// A guard from a helper, and the line to blame: this one, which keeps it.
macro_rules! kept {
    ($taken:expr) => {{
        let ((guard, in_helper), here) = observe::at!($taken);
        (guard, if P::TAKES_ON_ANOTHER_THREAD { in_helper } else { here })
    }};
}

fn start<P: Subject>(max: u32, timeout: Duration) -> (P, Fake, String) {
    let (fake, name) = (Fake::default(), observe::unique_name());
    (P::build(&name, &fake, max, timeout), fake, name)
}

/// For a pool whose timeout is short enough for a loaded machine to run into.
async fn take_eventually<P: Subject>(pool: &P) -> (P::Guard, poolscope_instrument::model::Site) {
    loop {
        if let Some(taken) = pool.take().await {
            return taken;
        }
    }
}

fn in_background<P: Subject>(pool: &P) -> JoinHandle<Option<P::Guard>> {
    let pool = pool.clone();
    tokio::spawn(async move { Some(pool.take().await?.0) })
}

async fn counts_follow_checkouts_and_waiters<P: Subject>() {
    let (pool, _, name) = start::<P>(2, PATIENCE);
    let first = in_background(&pool).await.unwrap();
    settles_at(&name, "1 of 2 open: 1 held, 0 idle; 0 waiting");
    let second = in_background(&pool).await.unwrap();
    let waiter = in_background(&pool);
    settles_at(&name, "2 of 2 open: 2 held, 0 idle; 1 waiting");
    drop(first);
    drop((waiter.await.unwrap(), second));
    settles_at(&name, "2 of 2 open: 0 held, 2 idle; 0 waiting");

    let totals = observe::pool(&name).totals;
    assert_eq!((totals.checkouts, totals.opened, totals.timeouts), (3, 2, 0));
}

async fn a_long_hold_is_blamed_on_its_line<P: Subject>() {
    let (pool, _, name) = start::<P>(1, PATIENCE);
    let (guard, site) = kept!(pool.take().await.unwrap());
    P::allow(&guard, Some(Duration::from_millis(10)));
    let finding = assert_blames(&name, Kind::LongHold, &site);
    assert_eq!(finding.stack[0].line, site.line, "{finding}");
}

async fn a_timeout_names_the_hold_that_caused_it<P: Subject>() {
    let (pool, _, name) = start::<P>(1, SHORT);
    let (guard, site) = kept!(take_eventually(&pool).await);
    P::allow(&guard, Some(Duration::from_millis(10)));
    assert!(in_background(&pool).await.unwrap().is_none());
    let blames_hold = |finding: &poolscope_instrument::model::Finding| {
        (finding.kind, finding.cause, &finding.site) == (Kind::Timeout, Some(Kind::LongHold), &site)
    };
    wait_until("the timeout's cause", || observe::warnings(&name).iter().any(blames_hold));
    settles_at(&name, "1 of 1 open: 1 held, 0 idle; 0 waiting");
}

async fn a_failing_connect_is_reported_with_its_real_error<P: Subject>() {
    let (pool, fake, name) = start::<P>(1, SHORT);
    fake.connect.set(Mode::Fails);
    let callers = tokio::spawn(async move { take_eventually(&pool).await.0 });
    let error = finding(&name, Kind::ConnectFailing).evidence.error.unwrap();
    assert!(error.contains("the fake server refused"), "{error}");

    fake.connect.set(Mode::Works);
    let _guard = callers.await.unwrap();
    settles_at(&name, "1 of 1 open: 1 held, 0 idle; 0 waiting");
}

async fn a_hanging_connect_shows_with_its_age<P: Subject>() {
    let (pool, fake, name) = start::<P>(1, PATIENCE);
    fake.connect.set(Mode::Hangs);
    let callers = [in_background(&pool), in_background(&pool)];
    settles_at(&name, "1 of 1 open: 0 held, 0 idle, 1 connecting; 2 waiting");
    wait_for_age(&name, Phase::Connecting);

    fake.connect.set(Mode::Works);
    futures_util::future::join_all(callers.map(|caller| async { drop(caller.await) })).await;
    settles_at(&name, "1 of 1 open: 0 held, 1 idle; 0 waiting");
}

async fn a_hanging_check_shows_with_its_age_and_is_no_waiter<P: Subject>() {
    let (pool, fake, name) = start::<P>(1, PATIENCE);
    drop(pool.take().await);
    fake.check.set(Mode::Hangs);
    let checking = in_background(&pool);
    settles_at(&name, "1 of 1 open: 0 held, 0 idle, 1 validating; 0 waiting");
    let waiting = in_background(&pool);
    settles_at(&name, "1 of 1 open: 0 held, 0 idle, 1 validating; 1 waiting");
    wait_for_age(&name, Phase::Validating);

    fake.check.set(Mode::Works);
    drop(checking.await.unwrap());
    drop(waiting.await.unwrap());
    settles_at(&name, "1 of 1 open: 0 held, 1 idle; 0 waiting");
}

fn wait_for_age(name: &str, phase: Phase) {
    let is_old = || observe::pool(name).transit.iter().any(|t| t.phase == phase && t.age_ms >= 100);
    wait_until("the slot to age", is_old);
}

async fn a_failed_check_is_a_close_and_then_a_connect<P: Subject>() {
    let (pool, fake, name) = start::<P>(1, PATIENCE);
    drop(pool.take().await);
    fake.check.set(Mode::Fails);
    fake.connect.set(Mode::Hangs);
    let caller = in_background(&pool);
    settles_at(&name, "1 of 1 open: 0 held, 0 idle, 1 connecting; 1 waiting");

    fake.check.set(Mode::Works);
    fake.connect.set(Mode::Works);
    let _guard = caller.await.unwrap();
    settles_at(&name, "1 of 1 open: 1 held, 0 idle; 0 waiting");
    let totals = observe::pool(&name).totals;
    assert_eq!(
        (totals.opened, totals.closed.values().sum(), totals.connect_failures),
        (2, 1u64, 0)
    );
}

async fn a_panicking_holder_is_a_dirty_return<P: Subject>() {
    let (pool, _, name) = start::<P>(1, PATIENCE);
    let (guard, site) = kept!(pool.take().await.unwrap());
    let holder = AssertUnwindSafe(move || {
        let _held = guard;
        std::panic::resume_unwind(Box::new(()));
    });
    catch_unwind(holder).unwrap_err();
    assert_blames(&name, Kind::DirtyReturn, &site);
    settles_at(&name, "1 of 1 open: 0 held, 1 idle; 0 waiting");
}

async fn the_assertion_names_holders_but_not_long_lived_ones<P: Subject>() {
    let (pool, _, _) = start::<P>(1, PATIENCE);
    let (guard, site) = kept!(pool.take().await.unwrap());
    let panic = catch_unwind(AssertUnwindSafe(|| pool.check_all_returned())).unwrap_err();
    let message = panic.downcast::<String>().unwrap();
    assert!(message.contains(&site.to_string()), "{message}");

    P::allow(&guard, None);
    pool.check_all_returned();
}

async fn checkouts_from_a_handed_over_pool_are_untracked<P: Subject>() {
    let (pool, _, name) = start::<P>(1, SHORT);
    drop(take_eventually(&pool).await);
    let unseen = pool.clone().take_unseen().await;
    settles_at(&name, "1 of 1 open: 0 held, 0 idle, 1 untracked; 0 waiting");
    pool.check_all_returned();

    assert!(pool.take().await.is_none());
    let timeouts = || observe::warnings(&name).into_iter().filter(|f| f.kind == Kind::Timeout);
    wait_until("a timeout of unknown cause", || timeouts().any(|f| f.cause == Some(Kind::Unknown)));
    drop(unseen);
    settles_at(&name, "1 of 1 open: 0 held, 1 idle; 0 waiting");
}

async fn counts_show_after_the_only_handle_is_handed_over<P: Subject>() {
    let (pool, _, name) = start::<P>(2, PATIENCE);
    let _unseen = pool.take_unseen().await;
    settles_at(&name, "1 of 2 open: 0 held, 0 idle, 1 untracked; 0 waiting");
    assert_quiet(&name);
}

async fn dropping_the_pool_closes_its_connections_and_unlists_it<P: Subject>() {
    let (pool, fake, name) = start::<P>(2, PATIENCE);
    drop(pool.take().await);
    drop(pool);
    wait_until("the connections to close", || fake.is_alone());
    wait_until("the pool to be unlisted", || observe::listed(&name, Detail::Totals).is_none());
}

async fn a_handed_over_pool_ends_with_the_last_handle_of_either_side<P: Subject>() {
    for ours_is_last in [false, true] {
        let (pool, fake, name) = start::<P>(2, PATIENCE);
        let ours = ours_is_last.then(|| pool.clone());
        drop((pool.take_unseen().await, ours));
        let is_gone = || observe::listed(&name, Detail::Totals).is_none() && fake.is_alone();
        let began = std::time::Instant::now();
        wait_until("the pool and its connections to go", is_gone);
        assert!(began.elapsed() < PATIENCE / 2, "it lingered");
    }
}

async fn counts_are_exact_after_cancellations_and_broken_connections<P: Subject>() {
    // r2d2 can leave a waiter asleep beside the room that a broken connection made.
    let (pool, _, name) = start::<P>(4, SHORT);
    let workers = (0..12).map(|seed| {
        let (pool, mut random) = (pool.clone(), fastrand::Rng::with_seed(seed));
        tokio::spawn(async move {
            for _ in 0..150 {
                let polls = random.usize(..6);
                let give_up = async {
                    for _ in 0..polls {
                        tokio::task::yield_now().await;
                    }
                };
                let taken = tokio::select! {
                    taken = pool.take() => taken,
                    () = give_up, if polls < 3 => None,
                };
                if let Some((mut guard, _)) = taken {
                    guard.broken = random.u8(..10) == 0;
                    tokio::task::yield_now().await;
                }
            }
        })
    });
    futures_util::future::try_join_all(workers).await.unwrap();

    let all = [(); 4].map(|()| {
        let pool = pool.clone();
        tokio::spawn(async move { take_eventually(&pool).await })
    });
    let all = futures_util::future::try_join_all(all).await;
    settles_at(&name, "4 of 4 open: 4 held, 0 idle; 0 waiting");
    drop(all);
    settles_at(&name, "4 of 4 open: 0 held, 4 idle; 0 waiting");
    let totals = observe::pool(&name).totals;
    assert_eq!(totals.opened - totals.closed.values().sum::<u64>(), 4);
    assert_eq!(totals.connect_failures, 0);
}

macro_rules! on_every_pool {
    ($($test:ident,)*) => {
        on_every_pool!(@ on_bb8: bb8::Pool<super::Fake>; $($test)*);
        on_every_pool!(@ on_deadpool: deadpool::managed::Pool<super::Fake>; $($test)*);
        on_every_pool!(@ on_r2d2: r2d2::Pool<super::Fake>; $($test)*);
    };
    (@ $module:ident: $pool:ty; $($test:ident)*) => {
        mod $module {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $test() {
                super::$test::<$pool>().await;
            }
        )*}
    };
}

on_every_pool! {
    counts_follow_checkouts_and_waiters,
    a_long_hold_is_blamed_on_its_line,
    a_timeout_names_the_hold_that_caused_it,
    a_failing_connect_is_reported_with_its_real_error,
    a_hanging_connect_shows_with_its_age,
    a_hanging_check_shows_with_its_age_and_is_no_waiter,
    a_failed_check_is_a_close_and_then_a_connect,
    a_panicking_holder_is_a_dirty_return,
    the_assertion_names_holders_but_not_long_lived_ones,
    checkouts_from_a_handed_over_pool_are_untracked,
    counts_show_after_the_only_handle_is_handed_over,
    dropping_the_pool_closes_its_connections_and_unlists_it,
    a_handed_over_pool_ends_with_the_last_handle_of_either_side,
    counts_are_exact_after_cancellations_and_broken_connections,
}
