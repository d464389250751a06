//! Seeded random use from many tasks on several threads.

use futures_util::future::join_all;
use poolscope::{Condition, Error, Pool};
use tokio::task::yield_now;

use crate::{
    fake::{Fake, Fault, Stage},
    support::{eventually, millis, take},
};

const MAX: usize = 6;

async fn act(pool: &Pool<Fake>, random: &mut fastrand::Rng) {
    match random.u8(..100) {
        0 => pool.clear(),
        1 => pool.resize(random.usize(1..=MAX)).unwrap(),
        2..8 => {
            let stages = [Stage::Connect, Stage::Validate, Stage::Examine, Stage::RollBack];
            pool.manager().once(random.choice(stages).unwrap(), Fault::Fail);
        }
        8..15 => drop(pool.try_get()),
        15..22 => drop(pool.get_timeout(millis(random.u64(..3))).await),
        22..35 => drop(futures_util::future::select(pool.get(), Box::pin(yield_now())).await),
        number => {
            let mut conn = match pool.get().await {
                Err(Error::Connect(_)) => return,
                conn => conn.expect("nobody waits beside free capacity"),
            };
            assert!(conn.condition == Condition::Clean && !conn.is_broken && !conn.is_opaque);
            yield_now().await;
            match number {
                35..38 => conn.evict(),
                38..41 => conn.is_broken = true,
                41..46 => conn.condition = Condition::InTransaction,
                46..48 => conn.condition = Condition::SessionChanged,
                48..55 => conn.is_opaque = true,
                _ => {}
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn counts_stay_exact_under_random_use() {
    for seed in 0..4 {
        let (pool, fake) = Fake::pool(|it| {
            let it = it.max_size(MAX).min_size(1).retry_attempts(1).retry_delay(millis(1));
            it.validate_after(millis(seed)).max_lifetime(millis(40)).idle_timeout(millis(5))
        });
        let tasks = (0..24).map(|task| {
            let (pool, mut random) = (pool.clone(), fastrand::Rng::with_seed(seed * 100 + task));
            tokio::spawn(async move {
                for _ in 0..400 {
                    act(&pool, &mut random).await;
                }
            })
        });
        join_all(tasks).await.into_iter().for_each(Result::unwrap);

        fake.heal();
        pool.resize(MAX).unwrap();
        eventually("failing connects to end", || pool.counts().connecting == 0).await;
        let all = take(&pool, MAX).await;
        let counts = pool.counts();
        assert_eq!((counts.total, counts.held, counts.waiting), (MAX, MAX, 0));
        assert_eq!(fake.live(), MAX);
        assert_eq!(fake.record().most_live, MAX);
        drop(all);
        pool.close().await.unwrap();
        assert_eq!((fake.live(), pool.counts().total), (0, 0));
    }
}
