//! Lifetimes, idle time, keep-alive and validation.

use std::time::Duration;

use tokio::time::sleep;

use crate::{
    fake::{Fake, Fault, Stage},
    support::{millis, secs, take},
};

#[tokio::test(start_paused = true)]
async fn with_minimum_one_and_a_lifetime_of_two_seconds_a_pool_of_two_falls_to_one() {
    let (pool, fake) = Fake::pool(|it| it.min_size(1).max_size(2).max_lifetime(secs(2)));
    drop(take(&pool, 2).await);
    sleep(millis(1700)).await;
    assert_eq!(pool.counts().total, 2);
    sleep(millis(600)).await;
    assert_eq!((pool.counts().total, fake.live()), (1, 1));
    assert_eq!(pool.get().await.unwrap().id, 3);
}

#[tokio::test(start_paused = true)]
async fn connections_opened_together_do_not_expire_together() {
    let (_pool, fake) = Fake::pool(|it| it.max_size(200).initial_size(200).max_lifetime(secs(100)));
    sleep(secs(89)).await;
    assert_eq!(fake.live(), 200);
    sleep(secs(6)).await;
    assert!((1..200).contains(&fake.live()));
    sleep(secs(7)).await;
    assert_eq!(fake.live(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_surplus_ages_out_under_light_load_and_the_minimum_stays() {
    let (pool, fake) =
        Fake::pool(|it| it.min_size(2).initial_size(6).idle_timeout(secs(10)).keep_alive(secs(3)));
    for _ in 0..15 {
        sleep(secs(1)).await;
        drop(pool.get().await.unwrap());
    }
    assert_eq!(fake.live(), 2);
    sleep(secs(60)).await;
    assert_eq!((fake.live(), fake.opened()), (2, 6));
}

#[tokio::test(start_paused = true)]
async fn keep_alive_pings_idle_connections_and_replaces_a_dead_one() {
    let (pool, fake) = Fake::pool(|it| it.min_size(1).keep_alive(secs(10)));
    sleep(secs(35)).await;
    assert_eq!(fake.calls(Stage::Validate), 3);
    fake.once(Stage::Validate, Fault::Fail);
    sleep(secs(10)).await;
    assert_eq!((fake.opened(), pool.counts().idle), (2, 1));
}

#[tokio::test(start_paused = true)]
async fn validation_is_skipped_just_after_use_and_can_be_made_constant_or_switched_off() {
    for (on, after, validations) in
        [(true, millis(500), 1), (true, Duration::ZERO, 2), (false, Duration::ZERO, 0)]
    {
        let (pool, fake) = Fake::pool(|it| it.validate(on).validate_after(after));
        for pause in [0, 499, 500] {
            sleep(millis(pause)).await;
            assert_eq!(pool.get().await.unwrap().id, 1);
        }
        assert_eq!(fake.calls(Stage::Validate), validations);
    }
}

#[tokio::test]
async fn time_that_is_paused_after_the_pool_was_built_is_followed() {
    let (pool, fake) = Fake::pool(|it| it.idle_timeout(secs(60)));
    drop(pool.get().await.unwrap());
    tokio::time::pause();
    sleep(secs(70)).await;
    assert_eq!(fake.live(), 0);
}
