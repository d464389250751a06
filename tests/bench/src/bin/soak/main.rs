//! A bounded soak on real PostgreSQL: `scripts/soak 2min`.
//!
//! Each cycle has cancellations, panics, killed backends, a restart and viewers that come and go.
//! After it the counts must be exact, and threads, descriptors and memory must not have grown.

mod load;

use std::{
    env, panic, thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use load::{Load, SIZE};
use poolscope_bench::{descriptors, memory_mb, threads};
use poolscope_instrument::{live, recorder, text::parse_duration};
use poolscope_test_support::{Postgres, wait_until};

const STEP: Duration = Duration::from_millis(1_200);
/// Symbol tables, histories and the allocator's arenas fill during the first cycles.
const WARM_UP_CYCLES: usize = 3;
const MEMORY_SLACK_MB: f64 = 5.0;

fn main() -> Result<()> {
    let duration = parse_duration(&env::args().nth(1).unwrap_or("2min".into()))?;
    ensure!(recorder::recording(false), "drop-ins record only with POOLSCOPE=on; use scripts/soak");
    poolscope_bench::silence_findings();
    let report_panic = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if info.payload_as_str() != Some(load::PLANNED_PANIC) {
            report_panic(info);
        }
    }));

    let (mut server, runtime) = (Postgres::start(), poolscope_bench::runtime());
    let _inside = runtime.enter();
    let (load, start, mut baseline) = (Load::open(&server.url())?, Instant::now(), None);
    println!(
        "| cycle | checkouts | cancelled | panics | threads | descriptors | MB |\n|{}",
        " --- |".repeat(7)
    );
    for cycle in 1.. {
        let running = load.start();
        for step in 0..3 {
            visit(step == 0)?;
            thread::sleep(STEP);
            match step {
                0 => drop(server.query(KILL_SOME)),
                1 => server.restart(),
                _ => {}
            }
        }
        runtime.block_on(running.stop());
        runtime.block_on(load.take_every_slot()).context("a pool has lost capacity")?;
        check_counts(&server, &load)?;

        let (threads_now, descriptors_now, memory) = match baseline {
            None => (threads(), descriptors(), memory_mb()),
            Some((most_threads, most_descriptors, most_memory)) => {
                // A viewer's thread ends at its next write.
                wait_until("threads and descriptors to fall back", || {
                    threads() <= most_threads && descriptors() <= most_descriptors
                });
                ensure!(
                    memory_mb() <= most_memory + MEMORY_SLACK_MB,
                    "memory grew to {:.1} MB",
                    memory_mb()
                );
                (threads(), descriptors(), memory_mb())
            }
        };
        let pools = poolscope::snapshot().pools;
        let cancelled: u64 = pools.iter().map(|pool| pool.totals.cancelled).sum();
        let (checkouts, panics) = (load.checkouts().iter().sum::<u64>(), load.panics());
        println!(
            "| {cycle} | {checkouts} | {cancelled} | {panics} | {threads_now} | {descriptors_now} | {memory:.1} |"
        );
        if cycle == WARM_UP_CYCLES {
            baseline = Some((threads_now, descriptors_now, memory));
        }
        if cycle > WARM_UP_CYCLES && start.elapsed() >= duration {
            break;
        }
    }
    println!("\nThe counts stayed exact, and threads, descriptors and memory stayed flat.");
    Ok(())
}

const KILL_SOME: &str = "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity \
                         WHERE backend_type = 'client backend' AND application_name <> 'psql' AND pid % 2 = 0";

/// Viewers that read a snapshot and leave, or that leave without reading.
fn visit(reads: bool) -> Result<()> {
    let this =
        live::discover().into_iter().find(|application| application.pid == std::process::id());
    for _ in 0..3 {
        let mut viewer = live::Client::connect(this.as_ref().context("no live socket")?)?;
        ensure!(!reads || viewer.next_line()?.is_some(), "a viewer got no snapshot");
    }
    Ok(())
}

/// Against what the load counted, and against the server's own list of sessions.
fn check_counts(server: &Postgres, load: &Load) -> Result<()> {
    wait_until("every slot to be idle, with one session each", || {
        let pools = poolscope::snapshot().pools;
        let is_at_rest =
            |c: poolscope::Counts| (c.total, c.idle, c.held, c.waiting) == (SIZE, SIZE, 0, 0);
        pools.iter().all(|pool| is_at_rest(pool.counts)) && server.sessions() == pools.len() * SIZE
    });
    let recorded: Vec<_> =
        poolscope::snapshot().pools.iter().map(|pool| pool.totals.checkouts).collect();
    ensure!(
        recorded == load.checkouts(),
        "recorded {recorded:?} checkouts, but made {:?}",
        load.checkouts()
    );
    Ok(())
}
