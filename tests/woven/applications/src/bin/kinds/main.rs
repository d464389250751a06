//! Runs the `faulty` or the `fixed` example of one kind from `docs/kinds.md`, as often at once as it takes.

mod db;

use std::{env, io, sync, thread, time::Duration};

use db::*;
use futures_util::{FutureExt, StreamExt, TryStreamExt, future::BoxFuture, stream};
use sqlx::{PgPool, Postgres, pool::PoolConnection, postgres::PgPoolOptions};
use tokio::{
    runtime::{Builder, Runtime},
    sync::OnceCell,
    task::JoinSet,
    time::{sleep, timeout},
};

const SIZE: u32 = 5;

type Outcome = anyhow::Result<()>;

/// What the examples take for granted.
#[derive(Clone)]
struct Shop {
    pool: PgPool,
    url: &'static str,
    wrong_url: &'static str,
    cache: &'static tokio::sync::Mutex<()>,
    sessions: &'static sync::Mutex<Vec<PoolConnection<Postgres>>>,
    subscribers: &'static sync::Mutex<Vec<PgPool>>,
}

#[allow(unused, reason = "an example shows how to get a value, and stops there")]
fn example(kind: &str, version: &str, shop: Shop) -> BoxFuture<'static, Outcome> {
    include!(concat!(env!("OUT_DIR"), "/examples.rs"))
}

fn keep<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

async fn open(acquire_timeout: Duration) -> sqlx::Result<Shop> {
    let [url, wrong_url] = ["DATABASE_URL", "WRONG_URL"].map(|it| keep(env::var(it).unwrap()));
    let options = PgPoolOptions::new().max_connections(SIZE).min_connections(SIZE);
    Ok(Shop {
        pool: options.acquire_timeout(acquire_timeout).connect(url).await?,
        url,
        wrong_url,
        cache: keep(tokio::sync::Mutex::new(())),
        sessions: keep(Default::default()),
        subscribers: keep(Default::default()),
    })
}

fn main() -> Outcome {
    let [_, kind, version] = &Vec::from_iter(env::args())[..] else {
        anyhow::bail!("KIND VERSION")
    };
    let callers = match &**kind {
        "deadlock" | "no-idle" => SIZE,
        "timeout" | "waiting" | "slow-acquire" => SIZE + 3,
        "duplicate-pools" => 14,
        _ => 1,
    };
    let acquire_timeout = Duration::from_secs(if kind == "timeout" { 6 } else { 60 });
    let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let shop = runtime.block_on(open(acquire_timeout))?;
    let calls = (0..callers).map(|_| example(kind, version, shop.clone()));
    if kind == "runtime-gone" {
        // It starts runtimes of its own, and never awaits.
        return calls.into_iter().try_for_each(|call| call.now_or_never().unwrap());
    }
    let tasks = Vec::from_iter(calls.map(|call| runtime.spawn(call)));
    // The caller that it holds up is on another thread, as a task might not get to ask.
    while kind == "blocked-runtime" && !tasks[0].is_finished() {
        runtime.block_on(async { shop.pool.acquire().await.map(drop) })?;
        thread::sleep(Duration::from_millis(100));
    }
    let outcomes = runtime.block_on(futures_util::future::try_join_all(tasks))?;
    if version == "faulty" {
        // Its finding may take a while. The test then ends it.
        thread::sleep(Duration::from_secs(30));
    }
    outcomes.into_iter().collect()
}
