//! A checkout and its return: the native pool against its peers, and drop-ins against upstream.

use std::{pin::pin, sync::Barrier, thread, time::Instant};

use tokio::runtime::Runtime;

use crate::{
    contenders::*,
    measure::{Times, Work, heading, interleaved},
    stacks::{DISTINCT, Depth, on_stack, poll_on_stack},
};

const TASK_COUNTS: [usize; 3] = [1, 4, 256];

/// With more tasks than slots, each holder yields once, so that the others really queue.
pub(crate) fn tasks<P: AsyncPool>(runtime: &Runtime, tasks: usize, depth: Depth) -> Work<'_> {
    let pool = runtime.block_on(async { P::open() });
    Box::new(move |count| {
        let start = Instant::now();
        let spawn = |task: usize| {
            let pool = pool.clone();
            runtime.spawn(depth.around(async move {
                for turn in task..task + count / tasks {
                    let _connection =
                        touch(poll_on_stack(turn % DISTINCT, pin!(pool.checkout())).await);
                    if tasks > SLOTS {
                        tokio::task::yield_now().await;
                    }
                }
            }))
        };
        let running: Vec<_> = (0..tasks).map(spawn).collect();
        runtime.block_on(async {
            for task in running {
                task.await.unwrap();
            }
        });
        start.elapsed()
    })
}

pub(crate) fn threads<P: BlockingPool + 'static>(threads: usize, depth: Depth) -> Work<'static> {
    let pool = P::open();
    Box::new(move |count| {
        let (pool, all_ready) = (&pool, &Barrier::new(threads));
        let run = move |first: usize| {
            poolscope_bench::pin_to_a_core();
            all_ready.wait();
            let start = Instant::now();
            depth.call(&mut || {
                for turn in first..first + count / threads {
                    on_stack(turn % DISTINCT, &mut || {
                        let _connection = pool.checkout();
                        if threads > SLOTS {
                            thread::yield_now();
                        }
                    });
                }
            });
            (start, Instant::now())
        };
        thread::scope(|scope| {
            let running: Vec<_> =
                (0..threads).map(|first| scope.spawn(move || run(first))).collect();
            let (starts, ends): (Vec<_>, Vec<_>) =
                running.into_iter().map(|t| t.join().unwrap()).unzip();
            *ends.iter().max().unwrap() - *starts.iter().min().unwrap()
        })
    })
}

pub(crate) fn shapes() -> impl Iterator<Item = (usize, Depth)> {
    TASK_COUNTS.into_iter().flat_map(|count| Depth::BOTH.map(|depth| (count, depth)))
}

pub(crate) fn native() {
    heading("Native checkout and return, and its time to each peer's");
    println!("| tasks | stack | ns | asyncband | deadpool | bb8 | r2d2 | sqlx |");
    println!("|{}", " --- |".repeat(8));
    let runtime = &poolscope_bench::pinned_runtime();
    for (count, depth) in shapes() {
        let times = interleaved(&[
            tasks::<Native>(runtime, count, depth),
            tasks::<Asyncband>(runtime, count, depth),
            tasks::<Deadpool>(runtime, count, depth),
            tasks::<Bb8>(runtime, count, depth),
            threads::<R2d2>(count, depth),
            tasks::<Sqlx>(runtime, count, depth),
        ]);
        let cell = |peer| format!(" {:.2}x |", times[0].ratio_to(peer));
        let cells: String = times[1..].iter().map(cell).collect();
        println!("| {count} | {} | {:.0} |{cells}", depth.name(), times[0].nanos());
    }
}

pub(crate) fn drop_ins(switch: &str) {
    heading(&format!("Drop-ins, {switch}, to their upstream pools"));
    println!("| tasks | stack | deadpool | bb8 | r2d2 | sqlx |\n|{}", " --- |".repeat(6));
    let runtime = &poolscope_bench::pinned_runtime();
    let _inside = runtime.enter();
    for (count, depth) in shapes() {
        let times = interleaved(&[
            tasks::<OurDeadpool>(runtime, count, depth),
            tasks::<Deadpool>(runtime, count, depth),
            tasks::<OurBb8>(runtime, count, depth),
            tasks::<Bb8>(runtime, count, depth),
            threads::<OurR2d2>(count, depth),
            threads::<R2d2>(count, depth),
            tasks::<OurSqlx>(runtime, count, depth),
            tasks::<Sqlx>(runtime, count, depth),
        ]);
        let cell = |pair: &[Times]| format!(" {:.2}x |", pair[0].ratio_to(&pair[1]));
        println!("| {count} | {} |{}", depth.name(), times.chunks(2).map(cell).collect::<String>());
    }
}

/// Runs one pool for a few seconds, for a profiler.
pub(crate) fn profile(pool: &str, count: usize) -> anyhow::Result<()> {
    let (runtime, depth) = (&poolscope_bench::pinned_runtime(), Depth::Shallow);
    let work = match pool {
        "native" => tasks::<Native>(runtime, count, depth),
        "asyncband" => tasks::<Asyncband>(runtime, count, depth),
        "deadpool" => tasks::<OurDeadpool>(runtime, count, depth),
        "bb8" => tasks::<OurBb8>(runtime, count, depth),
        "sqlx" => tasks::<OurSqlx>(runtime, count, depth),
        "r2d2" => threads::<OurR2d2>(count, depth),
        _ => anyhow::bail!("the pools are native, asyncband, deadpool, bb8, sqlx and r2d2"),
    };
    let work = [work];
    let times = (0..5).map(|_| interleaved(&work)[0].nanos());
    println!("{:.0} ns", crate::measure::median(times.collect()));
    Ok(())
}
