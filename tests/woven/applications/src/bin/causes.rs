//! Outages whose cause only evidence can tell, and their healthy kin. Its argument is the scene.
//!
//! The line to blame has the scene's name for a comment.

use std::{
    future::pending,
    sync::Arc,
    time::{Duration, Instant},
};

use deadpool_redis::redis;
use diesel::{SqliteConnection, r2d2::ConnectionManager};
use futures_util::StreamExt;
use poolscope_test_support::Proxy;
use sqlx::{PgPool, postgres::PgPoolOptions, query};
use tokio::{
    spawn,
    sync::{OwnedSemaphorePermit, Semaphore},
    task::{JoinSet, spawn_blocking},
    time::{interval, sleep, timeout},
};

type Blocking = r2d2::Pool<ConnectionManager<SqliteConnection>>;

const DEADLINE: Duration = Duration::from_secs(3);

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn blocking(size: u32) -> Blocking {
    let builder = Blocking::builder().max_size(size).connection_timeout(DEADLINE);
    builder.build(ConnectionManager::new(":memory:")).unwrap()
}

/// With all its connections open.
async fn postgres(url: &str, size: u32) -> PgPool {
    let options = PgPoolOptions::new().max_connections(size).min_connections(size);
    let pool = options.acquire_timeout(DEADLINE).connect(url).await.unwrap();
    while pool.num_idle() < size as usize {
        sleep(ms(20)).await;
    }
    pool
}

/// Starts a request each `period`, for ever.
async fn every<F: Future<Output: Send> + Send + 'static>(
    period: Duration,
    request: impl Fn(u32) -> F,
) {
    let mut ticks = interval(period);
    for number in 0.. {
        ticks.tick().await;
        spawn(request(number));
    }
}

#[derive(Clone)]
struct Gated(Blocking, Arc<Semaphore>);

type Lease = (r2d2::PooledConnection<ConnectionManager<SqliteConnection>>, OwnedSemaphorePermit);

impl Gated {
    fn new(size: u32) -> Self {
        Self(blocking(size), Semaphore::new(size as usize).into())
    }

    async fn lease(self, patience: Duration) -> Option<Lease> {
        let permit = timeout(patience, self.1.acquire_owned()).await.ok()?.ok()?;
        Some((spawn_blocking(move || self.0.get()).await.ok()?.ok()?, permit))
    }
}

async fn gate() {
    async fn mail(pool: Gated) -> Option<()> {
        let _lease = pool.lease(DEADLINE).await?; // gate
        sleep(ms(600_000)).await;
        Some(())
    }
    let pool = Gated::new(3);
    every(ms(100), |_| mail(pool.clone())).await
}

async fn gate_twice() {
    async fn handle(pool: Gated) -> Option<()> {
        let _first = pool.clone().lease(DEADLINE).await?;
        pool.lease(ms(600_000)).await.map(drop) // gate_twice
    }
    spawn(handle(Gated::new(1))).await.unwrap();
}

/// It queues at the gate for longer than any threshold, on purpose.
async fn batch_at_a_gate() {
    let pool = Gated::new(2);
    let job = |_| {
        let pool = pool.clone();
        async move {
            let _lease = pool.lease(ms(600_000)).await;
            sleep(ms(50)).await;
        }
    };
    JoinSet::from_iter((0..280).map(job)).join_all().await;
}

/// The semaphore has as many permits as the pool has slots, but limits something else.
async fn limit_on_other_work() {
    let (Gated(pool, limit), mut calls) = (Gated::new(2), JoinSet::new());
    for _ in 0..6 {
        let (pool, limit) = (pool.clone(), limit.clone());
        calls.spawn(timeout(ms(2_000), async move {
            let _permit = limit.acquire().await;
            drop(pool.get());
            sleep(ms(600_000)).await;
        }));
    }
    calls.join_all().await;
}

async fn unseen_waiters() {
    let pool = blocking(2);
    for _ in 0..20 {
        drop(pool.get());
        sleep(ms(20)).await;
    }
    for pool in [pool.clone(), pool] {
        spawn(async move {
            let _connection = pool.get(); // unseen_waiters
            pending::<()>().await
        });
    }
    pending().await
}

async fn abandoned_job() {
    let pool = blocking(2);
    every(ms(400), |_| {
        let pool = pool.clone();
        let search = spawn_blocking(move || {
            let _connection = pool.get(); // abandoned_job
            std::thread::sleep(ms(600_000));
        });
        timeout(ms(200), search)
    })
    .await
}

/// deadpool lends a connection out again with no check.
async fn abandoned_statement(url: &str) {
    let manager = deadpool_postgres::Manager::new(url.parse().unwrap(), tokio_postgres::NoTls);
    let builder =
        deadpool_postgres::Pool::builder(manager).runtime(deadpool_postgres::Runtime::Tokio1);
    let pool = builder.max_size(1).wait_timeout(Some(DEADLINE)).build().unwrap();
    let connection = pool.get().await.unwrap(); // abandoned_statement
    let _late = timeout(ms(500), connection.query("select pg_sleep(600)", &[])).await;
    drop(connection);
    every(ms(500), |_| {
        let pool = pool.clone();
        async move { pool.get().await.ok()?.query("select 1", &[]).await.ok() }
    })
    .await
}

async fn abandoned_command(url: &str) {
    struct Patient(redis::Client);

    impl bb8::ManageConnection for Patient {
        type Connection = redis::aio::MultiplexedConnection;
        type Error = redis::RedisError;

        async fn connect(&self) -> redis::RedisResult<Self::Connection> {
            let config = redis::AsyncConnectionConfig::new().set_response_timeout(None);
            self.0.get_multiplexed_async_connection_with_config(&config).await
        }

        async fn is_valid(&self, connection: &mut Self::Connection) -> redis::RedisResult<()> {
            redis::cmd("PING").exec_async(connection).await
        }

        fn has_broken(&self, _: &mut Self::Connection) -> bool {
            false
        }
    }

    let builder = bb8::Pool::builder().max_size(1).connection_timeout(DEADLINE);
    let pool = builder.build_unchecked(Patient(redis::Client::open(url).unwrap()));
    let mut connection = pool.get().await.unwrap(); // abandoned_command
    let _late =
        timeout(ms(500), redis::cmd("BLPOP").arg("jobs").arg(0).exec_async(&mut *connection)).await;
    drop(connection);
    loop {
        let _ = pool.get().await;
    }
}

async fn innocents(pool: PgPool) {
    let browse = async |pool: PgPool| query("select 1").execute(&pool).await;
    every(ms(500), |_| browse(pool.clone())).await
}

async fn unread_rows(url: &str) {
    const ROWS: &str = "select repeat('x', 9000), pg_sleep(0.1) from generate_series(1, 9000)";
    let pool = postgres(url, 1).await;
    let _first = query(ROWS).fetch(&pool).next().await; // unread_rows
    innocents(pool).await
}

async fn dead_link(url: &str) {
    let port = url.parse::<tokio_postgres::Config>().unwrap().get_ports()[0];
    let network = Proxy::start(port);
    let pool = postgres(&url.replace(&port.to_string(), &network.port().to_string()), 1).await;
    let mut connection = pool.acquire().await.unwrap(); // dead_link
    network.go_silent();
    network.recover();
    let _late = timeout(ms(200), query("select 1").execute(&mut *connection)).await;
    drop(connection);
    innocents(pool).await
}

async fn asleep(url: &str) {
    let pool = postgres(url, 2).await;
    let retry = async |pool: PgPool| {
        let mut connection = pool.acquire().await.ok()?; // asleep
        query("select 1").execute(&mut *connection).await.ok()?;
        sleep(ms(400)).await;
        Some(())
    };
    every(ms(50), |_| retry(pool.clone())).await
}

async fn stampede(url: &str) {
    let (pool, filled) = (postgres(url, 2).await, Instant::now() + ms(400));
    let load = async |pool: PgPool, filled| {
        if Instant::now() < filled {
            let _ = query("select pg_sleep(0.3)").execute(&pool).await; // stampede
        }
    };
    every(ms(5), |_| load(pool.clone(), filled)).await
}

async fn crowded_out(url: &str) {
    let pool = postgres(url, 2).await;
    let export = async |pool: PgPool| {
        query("select pg_sleep(0.2)").execute(&pool).await // crowded_out
    };
    spawn(innocents(pool.clone()));
    sleep(ms(600)).await;
    every(ms(40), |_| export(pool.clone())).await
}

async fn hot_row(url: &str) {
    let pool = postgres(url, 6).await;
    query("create table if not exists seats as select 1 n").execute(&pool).await.unwrap();
    let book = async |pool: PgPool| {
        let mut transaction = pool.begin().await?; // hot_row
        query("update seats set n = n + 1").execute(&mut *transaction).await?;
        sleep(ms(100)).await;
        transaction.commit().await
    };
    every(ms(30), |_| book(pool.clone())).await
}

/// The test lowers its limit of descriptors.
async fn piling_up() {
    let mut tenants = Vec::new();
    for tenant in 0.. {
        let url = format!("sqlite://{tenant}.db?mode=rwc");
        tenants.extend(sqlx::SqlitePool::connect(&url).await); // piling_up
        sleep(ms(if tenants.len() < 40 { 5 } else { 100 })).await;
    }
}

async fn leader(url: &str) {
    let mut connection = postgres(url, 2).await.acquire().await.unwrap();
    query("select pg_advisory_lock(5)").execute(&mut *connection).await.unwrap();
    for _ in 0..30 {
        sleep(ms(200)).await;
        sqlx::Connection::ping(&mut *connection).await.unwrap();
    }
    query("select pg_advisory_unlock(5)").execute(&mut *connection).await.unwrap();
}

async fn refused_until_exit() {
    let options = PgPoolOptions::new().acquire_timeout(DEADLINE);
    let door = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let _ = options.connect_lazy(&format!("postgres://{door}/shop")).unwrap().acquire().await;
    sleep(ms(500)).await;
}

#[tokio::main]
async fn main() {
    let url = &std::env::var("DATABASE_URL").unwrap();
    match &*std::env::args().nth(1).unwrap() {
        "gate" => gate().await,
        "gate_twice" => gate_twice().await,
        "batch_at_a_gate" => batch_at_a_gate().await,
        "limit_on_other_work" => limit_on_other_work().await,
        "unseen_waiters" => unseen_waiters().await,
        "abandoned_job" => abandoned_job().await,
        "abandoned_statement" => abandoned_statement(url).await,
        "abandoned_command" => abandoned_command(url).await,
        "unread_rows" => unread_rows(url).await,
        "dead_link" => dead_link(url).await,
        "asleep" => asleep(url).await,
        "stampede" => stampede(url).await,
        "crowded_out" => crowded_out(url).await,
        "hot_row" => hot_row(url).await,
        "piling_up" => piling_up().await,
        "leader" => leader(url).await,
        "refused_until_exit" => refused_until_exit().await,
        other => panic!("there is no scene {other}"),
    }
}
