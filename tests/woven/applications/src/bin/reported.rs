//! A shop under a steady load of random arrivals, which times its own connections.
//!
//! Its arguments are `faulty` or `mended`, the pool's size, and the seconds of load.
//! When the load is over it prints its own figures, as JSON, and waits.

use std::{
    env,
    sync::Mutex,
    time::{Duration, Instant},
};

use axum::{Router, body::Body, extract::State, http::Request, routing::get};
use sqlx::{PgPool, Postgres, pool::PoolConnection, postgres::PgPoolOptions};
use tokio::{task::JoinSet, time::sleep};
use tower::ServiceExt;

const REQUESTS_PER_SECOND: f64 = 100.0;

/// In seconds: the slot time of `pay` in the database and elsewhere, and the same of `browse`.
static SLOT_TIME: Mutex<[f64; 4]> = Mutex::new([0.0; 4]);
static WAITS: Mutex<Vec<Duration>> = Mutex::new(Vec::new());

async fn timed<T>(part: usize, work: impl Future<Output = T>) -> T {
    let began = Instant::now();
    let output = work.await;
    SLOT_TIME.lock().unwrap()[part] += began.elapsed().as_secs_f64();
    output
}

async fn connect(pool: &PgPool) -> sqlx::Result<PoolConnection<Postgres>> {
    let began = Instant::now();
    pool.acquire().await.inspect(|_| WAITS.lock().unwrap().push(began.elapsed()))
}

/// Every route calls it.
async fn signed_in(pool: &PgPool, part: usize) -> Option<()> {
    let mut connection = connect(pool).await.ok()?; // helper
    timed(part, sqlx::query("select pg_sleep(0.004) as session").execute(&mut *connection))
        .await
        .ok()
        .map(drop)
}

async fn charge_card() {
    sleep(Duration::from_millis(90)).await;
}

mod faulty {
    use super::*;

    pub async fn pay(State(pool): State<PgPool>) -> Result<(), ()> {
        signed_in(&pool, 0).await.ok_or(())?;
        let mut connection = connect(&pool).await.map_err(drop)?;
        let order = sqlx::query("select pg_sleep(0.01) as price");
        timed(0, order.execute(&mut *connection)).await.map_err(drop)?;
        timed(1, charge_card()).await; // gateway
        Ok(())
    }
}

mod mended {
    use super::*;

    pub async fn pay(State(pool): State<PgPool>) -> Result<(), ()> {
        signed_in(&pool, 0).await.ok_or(())?;
        let mut connection = connect(&pool).await.map_err(drop)?;
        let order = sqlx::query("select pg_sleep(0.01) as price");
        timed(0, order.execute(&mut *connection)).await.map_err(drop)?;
        drop(connection);
        charge_card().await;
        Ok(())
    }
}

async fn browse(State(pool): State<PgPool>) -> Result<(), ()> {
    signed_in(&pool, 2).await.ok_or(())
}

#[tokio::main]
async fn main() {
    let [variant, size, seconds] = &env::args().skip(1).collect::<Vec<_>>()[..] else { panic!() };
    let size = size.parse().unwrap();
    let options = PgPoolOptions::new().min_connections(size).max_connections(size);
    let options = options.acquire_timeout(Duration::from_secs(2));
    let pool = options.connect(&env::var("DATABASE_URL").unwrap()).await.unwrap();
    let pay = if variant == "faulty" { get(faulty::pay) } else { get(mended::pay) };
    let shop =
        Router::new().route("/pay", pay).route("/browse", get(browse)).with_state(pool.clone());

    let mut seed = u64::from(size);
    let mut random = || {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        ((seed >> 11) + 1) as f64 / (1u64 << 53) as f64
    };
    let (began, mut at, mut requests) = (tokio::time::Instant::now(), 0.0, JoinSet::new());
    while at < seconds.parse().unwrap() {
        at -= random().ln() / REQUESTS_PER_SECOND;
        tokio::time::sleep_until(began + Duration::from_secs_f64(at)).await;
        let path = if random() < 0.35 { "/pay" } else { "/browse" };
        requests.spawn(shop.clone().oneshot(Request::get(path).body(Body::empty()).unwrap()));
    }
    requests.join_all().await;

    let (slot_time, waits) = (*SLOT_TIME.lock().unwrap(), WAITS.lock().unwrap().clone());
    // Even an idle connection is pinged before it is lent.
    let waiting =
        waits.iter().filter(|wait| wait.as_millis() >= 3).count() as f64 / waits.len() as f64;
    let mean_wait_ms = waits.iter().sum::<Duration>().as_secs_f64() * 1e3 / waits.len() as f64;
    let checkouts = waits.len();
    eprintln!(
        r#"{{"slot_time":{slot_time:?},"checkouts":{checkouts},"waiting":{waiting},"mean_wait_ms":{mean_wait_ms}}}"#
    );
    std::future::pending().await
}
