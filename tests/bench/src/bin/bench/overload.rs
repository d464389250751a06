//! The 99th percentile of the wait, with 256 tasks on 16 slots that hold for a timer tick.

use std::{
    thread,
    time::{Duration, Instant},
};

use tokio::runtime::Runtime;

use crate::{
    contenders::*,
    measure::{heading, median},
};

const CALLERS: usize = 256;
const HOLD: Duration = Duration::from_millis(1);
const ROUND: Duration = Duration::from_millis(700);

/// The 99th percentile and the longest wait, in milliseconds.
fn summary(mut waits: Vec<Duration>) -> [f64; 2] {
    waits.sort();
    [waits.len() * 99 / 100, waits.len() - 1].map(|index| waits[index].as_secs_f64() * 1e3)
}

fn tasks<P: AsyncPool>(runtime: &Runtime) -> [f64; 2] {
    let caller = |pool: P, end: Instant| async move {
        let mut waits = Vec::new();
        while let asked = Instant::now()
            && asked < end
        {
            let _connection = touch(pool.checkout().await);
            waits.push(asked.elapsed());
            tokio::time::sleep(HOLD).await;
        }
        waits
    };
    runtime.block_on(async {
        let (pool, end, mut waits) = (P::open(), Instant::now() + ROUND, Vec::new());
        let running: Vec<_> =
            (0..CALLERS).map(|_| tokio::spawn(caller(pool.clone(), end))).collect();
        for task in running {
            waits.extend(task.await.unwrap());
        }
        summary(waits)
    })
}

fn threads(_: &Runtime) -> [f64; 2] {
    let (pool, end) = (<R2d2 as BlockingPool>::open(), Instant::now() + ROUND);
    let wait = || {
        let asked = Some(Instant::now()).filter(|&now| now < end)?;
        let (_connection, waited) = (pool.checkout(), asked.elapsed());
        thread::sleep(HOLD * 2);
        Some(waited)
    };
    thread::scope(|scope| {
        let caller = |_| scope.spawn(|| std::iter::from_fn(wait).collect::<Vec<_>>());
        let running: Vec<_> = (0..CALLERS).map(caller).collect();
        summary(running.into_iter().flat_map(|thread| thread.join().unwrap()).collect())
    })
}

pub(crate) fn run() {
    heading("Wait under overload, in ms");
    poolscope_bench::silence_findings();
    type Round = fn(&Runtime) -> [f64; 2];
    let pools: [(&str, Round); 6] = [
        ("poolscope", tasks::<Native>),
        ("asyncband", tasks::<Asyncband>),
        ("deadpool", tasks::<Deadpool>),
        ("bb8", tasks::<Bb8>),
        ("r2d2", threads),
        ("sqlx", tasks::<Sqlx>),
    ];
    let runtime = poolscope_bench::runtime();
    let rounds: Vec<_> = (0..7).map(|_| pools.map(|(_, round)| round(&runtime))).collect();
    let of = |pool: usize, figure: usize| {
        median(rounds.iter().map(|round| round[pool][figure]).collect())
    };
    println!("| pool | p99 | longest |\n| --- | --- | --- |");
    for (pool, (name, _)) in pools.iter().enumerate() {
        println!("| {name} | {:.1} | {:.1} |", of(pool, 0), of(pool, 1));
    }
    // A pool that starves a few callers for the whole round has a fine p99, so fairness is the longest wait.
    let fairest = (1..pools.len()).min_by(|&a, &b| of(a, 1).total_cmp(&of(b, 1))).unwrap();
    println!("\np99 to the fairest peer, {}: {:.2}x", pools[fairest].0, of(0, 0) / of(fairest, 0));
}
