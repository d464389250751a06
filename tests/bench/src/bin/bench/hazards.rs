//! What following every hold costs: for a test suite, and for a service.

use std::{
    env,
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use poolscope_test_support::Postgres;
use sqlx::postgres::{PgPool, PgPoolOptions};
use tokio::{
    runtime::{Builder, Runtime},
    sync::Mutex,
    task::JoinSet,
    time::{sleep, timeout},
};

use crate::{
    measure::{Work, heading, interleaved, median},
    woven::{Worker, build_both},
};

const URL: &str = "DATABASE_URL";
const PAIRS: usize = 15;
const TESTS: usize = 40;

/// 16 tasks on 8 connections.
pub(crate) fn selects(runtime: &Runtime) -> Result<Work<'_>> {
    let pool =
        runtime.block_on(PgPoolOptions::new().max_connections(8).connect(&env::var(URL)?))?;
    Ok(Box::new(move |count| {
        let (start, mut tasks) = (Instant::now(), JoinSet::new());
        for pool in std::iter::repeat_n(pool.clone(), 16) {
            tasks.spawn(async move {
                for _ in 0..count.div_ceil(16) {
                    sqlx::query("SELECT 1").execute(&pool).await.unwrap();
                }
            });
        }
        runtime.block_on(tasks.join_all());
        start.elapsed()
    }))
}

/// Each test has a runtime and a pool of its own. The last has a hazard, so symbols are read at exit.
pub(crate) fn suite() -> Result<()> {
    let test = async |has_hazard| {
        let (pool, count) = (PgPool::connect(&env::var(URL)?).await?, Mutex::new(0));
        for _ in 0..20 {
            let mut transaction = pool.begin().await?;
            let select = sqlx::query("SELECT 1").execute(&mut *transaction);
            timeout(Duration::from_secs(60), select).await??;
            *count.lock().await += 1;
            if has_hazard {
                sleep(Duration::ZERO).await;
            }
            transaction.commit().await?;
        }
        pool.close().await;
        anyhow::Ok(())
    };
    (1..=TESTS).try_for_each(|number| {
        Builder::new_current_thread().enable_all().build()?.block_on(test(number == TESTS))
    })
}

pub(crate) fn run() -> Result<()> {
    let copies = tempfile::tempdir()?;
    let [woven, _] = &build_both(copies.path())?;
    let server = Postgres::start();
    let command = |hazards| {
        let mut command = Command::new(woven);
        command.env(URL, server.url()).env("POOLSCOPE_HAZARDS", hazards);
        command
    };
    let suite = |hazards| {
        let start = Instant::now();
        let ran = command(hazards).args(["--inside", "suite"]).output()?;
        let said = String::from_utf8_lossy(&ran.stderr);
        ensure!(
            ran.status.success() && said.contains("held-across-wait") == (hazards == "on"),
            "{said}"
        );
        Ok(start.elapsed().as_secs_f64())
    };
    heading("Hazards");
    let pairs =
        (0..PAIRS).map(|_| Ok((suite("on")?, suite("off")?))).collect::<Result<Vec<_>>>()?;
    let (ratios, seconds) = pairs.into_iter().map(|(on, off)| (on / off, off)).unzip();
    println!(
        "A suite of {TESTS} tests with them on, to one with them off: {:.3}x ({:.2} s)",
        median(ratios),
        median(seconds)
    );

    let of_a_pair = |_| {
        let workers = ["on", "off"].map(|hazards| Worker::start(&mut command(hazards)).unwrap());
        let times = interleaved(&workers.each_ref().map(|worker| worker.work("select".to_owned())));
        times[0].ratio_to(&times[1])
    };
    let ratio = median((0..PAIRS).map(of_a_pair).collect());
    println!("`SELECT 1` on sqlx with them on, to off: {ratio:.3}x");
    Ok(())
}
