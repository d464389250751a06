//! The native pool's statements, beside deadpool-postgres with `prepare_cached` and beside sqlx.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use poolscope::postgres::Postgres;
use poolscope_test_support::Postgres as Server;
use tokio::runtime::Runtime;
use tokio_postgres::NoTls;

use crate::measure::{heading, median};

const CONNECTIONS: usize = 8;
const ROUNDS: usize = 101;
const ROUND: Duration = Duration::from_millis(60);
const ROWS: i32 = 10_000;
const SELECT: &str = "SELECT id FROM items WHERE id = $1";

pub(crate) fn run() -> Result<()> {
    heading("The native pool's statements, in queries a second");
    println!("| tasks | poolscope | deadpool-postgres | sqlx | to the faster | middle half |");
    println!("|{}", " --- |".repeat(6));
    let (server, runtime) = (Server::start(), poolscope_bench::runtime());
    server.query(&format!(
        "CREATE TABLE items (id int PRIMARY KEY); \
         INSERT INTO items SELECT generate_series(0, {ROWS}); ANALYZE items"
    ));
    let (url, _inside) = (server.url(), runtime.enter());
    let ours = poolscope::Builder::<Postgres>::parse(&url)?.max_size(CONNECTIONS).build()?;
    let config = deadpool_postgres::Config { url: Some(url.clone()), ..Default::default() };
    let deadpool = config.builder(NoTls)?.max_size(CONNECTIONS).build()?;
    let sqlx = sqlx::postgres::PgPoolOptions::new().max_connections(CONNECTIONS as u32);
    let sqlx = sqlx.connect_lazy(&url)?;

    let rate_of = |side: usize, tasks: usize| match side {
        0 => rate(&runtime, tasks, &ours, |pool, id| async move {
            Ok(pool.query_one(SELECT, &[&id]).await?.try_get(0)?)
        }),
        1 => rate(&runtime, tasks, &deadpool, |pool, id| async move {
            let client = pool.get().await?;
            Ok(client.query_one(&client.prepare_cached(SELECT).await?, &[&id]).await?.try_get(0)?)
        }),
        _ => rate(&runtime, tasks, &sqlx, |pool, id| async move {
            Ok(sqlx::query_scalar(SELECT).bind(id).fetch_one(&pool).await?)
        }),
    };
    for tasks in [1, 8, 64] {
        let mut rates: [Vec<f64>; 3] = Default::default();
        for round in 0..ROUNDS {
            for side in (0..3).map(|turn| (round + turn) % 3) {
                rates[side].push(rate_of(side, tasks)?);
            }
        }
        let [ours, deadpool, sqlx] = rates.clone().map(median);
        let faster = &rates[if deadpool >= sqlx { 1 } else { 2 }];
        let mut ratios: Vec<_> = rates[0].iter().zip(faster).map(|(a, b)| a / b).collect();
        ratios.sort_by(f64::total_cmp);
        let [low, ratio, high] = [1, 2, 3].map(|quarter| ratios[ROUNDS * quarter / 4]);
        println!(
            "| {tasks} | {ours:.0} | {deadpool:.0} | {sqlx:.0} | {ratio:.2}x | {low:.2}x to {high:.2}x |"
        );
    }
    Ok(())
}

/// One round, in which each task looks up rows by their key.
fn rate<P: Clone + Send + 'static, F>(
    runtime: &Runtime,
    tasks: usize,
    pool: &P,
    select: fn(P, i32) -> F,
) -> Result<f64>
where
    F: Future<Output = Result<i32>> + Send + 'static,
{
    let (is_over, start) = (Arc::new(AtomicBool::new(false)), Instant::now());
    let spawn = |_| {
        let (pool, is_over) = (pool.clone(), is_over.clone());
        runtime.spawn(async move {
            let mut answers = 0;
            while !is_over.load(Relaxed) {
                let id = answers % ROWS;
                ensure!(select(pool.clone(), id).await? == id, "a wrong row");
                answers += 1;
            }
            Ok(answers)
        })
    };
    let running: Vec<_> = (0..tasks).map(spawn).collect();
    thread::sleep(ROUND);
    is_over.store(true, Relaxed);
    let answers = running.into_iter().map(|task| runtime.block_on(task)?).sum::<Result<i32>>()?;
    Ok(f64::from(answers) / start.elapsed().as_secs_f64())
}
