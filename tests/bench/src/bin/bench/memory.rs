//! Memory over time, and how time and memory grow with pools, holders, waiters and stacks.

use std::{pin::pin, time::Instant};

use anyhow::{Context, Result, bail, ensure};
use poolscope::{Threshold, flush, snapshot};
use poolscope_bench::{memory_mb, runtime};

use crate::{
    contenders::{AsyncPool, Native, Noop},
    measure::{heading, median},
    stacks::{Depth, poll_on_stack},
};

async fn check_out(pools: Vec<Native>, stacks: usize, count: usize) {
    for turn in 0..count {
        let pool = &pools[turn % stacks % pools.len()];
        drop(poll_on_stack(turn % stacks, pin!(pool.get())).await.unwrap());
    }
}

pub(crate) fn usual_service() {
    heading("Memory of 4 pools and 500 deep stacks, in MB above an idle runtime");
    let runtime = runtime();
    let before = memory_mb();
    let pools = runtime.block_on(async { [(); 4].map(|()| Native::open()) });
    let after = |count| {
        let work = Depth::Deep.around(check_out(pools.to_vec(), 500, count));
        runtime.block_on(runtime.spawn(work)).unwrap();
        memory_mb() - before
    };
    println!("| after | MB |\n| --- | --- |");
    println!("| 100,000 checkouts | {:.2} |", after(100_000));
    println!("| 10 million more | {:.2} |", after(10_000_000));
    let start = Instant::now();
    snapshot();
    let took = start.elapsed();
    println!("| a snapshot, which loads the symbol tables in {took:.1?} | {:.2} |", after(0));
    println!("| 10 million more | {:.2} |", after(10_000_000));
}

pub(crate) fn scaling() -> Result<()> {
    heading("Ten times as many: how many times the cost");
    println!(
        "| of | from | time to make them | a watchdog round | a snapshot | memory |\n|{}",
        " --- |".repeat(6)
    );
    let pools = [("pools", 300), ("pools", 3_000)];
    let others = [("holders", 3_000), ("waiters", 5_000), ("stacks", 1_000)];
    for (what, count) in pools.into_iter().chain(others) {
        let figures = |count: usize| -> Result<Vec<f64>> {
            let output = crate::inside(&["scale", what, &count.to_string()])?.output()?;
            ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            String::from_utf8(output.stdout)?
                .split_whitespace()
                .map(|n| n.parse().context("a figure"))
                .collect()
        };
        let runs = (0..5)
            .map(|_| Ok((figures(count)?, figures(count * 10)?)))
            .collect::<Result<Vec<_>>>()?;
        let ratio = |index: usize| {
            median(runs.iter().map(|(few, many)| many[index] / few[index]).collect())
        };
        println!(
            "| {what} | {count} |{}",
            (0..4).map(|i| format!(" {:.1} |", ratio(i))).collect::<String>()
        );
    }
    Ok(())
}

/// Prints the seconds to make `count` of `what`, for a round and for a snapshot, and the MB.
pub(crate) fn scale(what: &str, count: usize) -> Result<()> {
    poolscope_bench::silence_findings();
    for threshold in [Threshold::Waiting, Threshold::SlowAcquire] {
        poolscope::set_threshold(threshold, std::time::Duration::from_secs(3_600));
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let open = |size| poolscope::Pool::builder(Noop).max_size(size).build();
    let holder = |pool: Native| async move {
        let _connection = pool.get().await;
        std::future::pending::<()>().await;
    };
    let fill = async |pool: &Native, size: usize, callers: usize| {
        (0..callers).for_each(|_| drop(tokio::spawn(holder(pool.clone()))));
        while let counts = pool.counts()
            && (counts.held + counts.waiting < callers || counts.held < callers.min(size))
        {
            tokio::task::yield_now().await;
        }
    };
    runtime.block_on(async {
        // The symbol tables are a fixed cost, which would hide the growth.
        let first = open(1)?;
        fill(&first, 1, 1).await;
        check_out(vec![open(1)?], 128, 128).await;
        snapshot();

        let (before, start, mut pools) = (memory_mb(), Instant::now(), Vec::new());
        let (pool_count, size, callers) = match what {
            "pools" => (count, 1, 1),
            "holders" => (1, count, count),
            "waiters" => (1, 1, count),
            "stacks" => (1, 1, 0),
            _ => bail!("cannot scale {what:?}"),
        };
        for _ in 0..pool_count {
            let pool = open(size)?;
            fill(&pool, size, callers).await;
            pools.push(pool);
        }
        if callers == 0 {
            check_out(pools.clone(), count, count).await;
        }
        let (made, memory) = (start.elapsed().as_secs_f64(), memory_mb() - before);
        let seconds = |work: fn()| {
            let once = |_| {
                let start = Instant::now();
                work();
                start.elapsed().as_secs_f64()
            };
            median((0..9).map(once).collect())
        };
        println!("{made} {} {} {memory}", seconds(flush), seconds(|| drop(snapshot())));
        Ok(())
    })
}
