//! Restarts, killed backends and dead links, under load.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicI32, Ordering::SeqCst},
};

use poolscope::{
    Builder, Pool,
    postgres::{Error, Postgres},
};
use poolscope_test_support::{Postgres as Server, Proxy, wait_until};

use crate::{
    runtimes::runtime,
    support::{eventually, millis, secs, take},
};

const SIZE: usize = 5;
const KILL: &str = "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity \
                    WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";

fn through(proxy: &Proxy) -> Builder<Postgres> {
    Builder::parse(&Server::url_at(proxy.port())).unwrap().retry_delay(millis(20))
}

/// One kind of call, made over and over with rising numbers.
#[derive(Default)]
struct Load {
    stop: AtomicBool,
    done: AtomicI32,
}

impl Load {
    /// Gives the numbers whose calls succeeded, and the errors.
    async fn run(&self, call: impl AsyncFn(i32) -> Result<u64, Error>) -> (Vec<i32>, Vec<Error>) {
        let (mut successes, mut errors) = (Vec::new(), Vec::new());
        for number in (1..).take_while(|_| !self.stop.load(SeqCst)) {
            match call(number).await {
                Ok(_) => successes.push(number),
                Err(error) => errors.push(error),
            }
            self.done.store(successes.len() as i32, SeqCst);
        }
        (successes, errors)
    }
}

fn inject_faults(server: &mut Server, proxy: &Proxy, pool: &Pool<Postgres>, loads: &[Load]) {
    let recovers = |from: &str| {
        for load in loads {
            let before = load.done.load(SeqCst);
            wait_until(&format!("progress after {from}"), || load.done.load(SeqCst) > before + 20);
        }
        wait_until(&format!("a full pool after {from}"), || {
            let counts = pool.counts();
            counts.total - counts.connecting - counts.closing == SIZE
        });
    };
    recovers("the start");
    server.restart();
    recovers("a restart");
    for _ in 0..3 {
        server.query(KILL);
        recovers("killed backends");
    }
    proxy.go_silent();
    wait_until("the pool to give up on a link", || pool.counts().connecting > 0);
    proxy.recover();
    recovers("a silent link");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_pool_recovers_by_itself_polling_sees_no_error_and_no_write_is_lost_or_doubled() {
    let mut server = Server::start();
    server.query("CREATE TABLE plain (id int); CREATE TABLE keyed (id int PRIMARY KEY)");
    let proxy = Proxy::start(server.port());
    let pool = through(&proxy).min_size(SIZE).max_size(SIZE).retry_attempts(10_000);
    let pool = pool.acquire_timeout(None).keep_alive(secs(1));
    let pool = pool.reply_timeout(secs(2)).check_timeout(secs(2)).connect_timeout(secs(2));
    let runtime = runtime();
    let pool = runtime.block_on(pool.connect()).unwrap();

    let loads = Arc::new([Load::default(), Load::default(), Load::default()]);
    let (polled, plain, keyed) = std::thread::scope(|scope| {
        scope.spawn(|| {
            let _stop = Stop(&*loads);
            inject_faults(&mut server, &proxy, &pool, &*loads);
        });
        let upsert = "INSERT INTO keyed VALUES ($1) ON CONFLICT DO NOTHING";
        runtime.block_on(futures_util::future::join3(
            loads[0].run(async |_| pool.idempotent().execute("SELECT 1", &[]).await),
            loads[1].run(async |id| pool.execute("INSERT INTO plain VALUES ($1)", &[&id]).await),
            loads[2].run(async |id| pool.idempotent().execute(upsert, &[&id]).await),
        ))
    });

    assert!(polled.1.is_empty() && keyed.1.is_empty(), "{:?} {:?}", polled.1, keyed.1);
    let ids = |table| -> Vec<i32> {
        let rows = server.query(&format!("SELECT id FROM {table} ORDER BY id"));
        rows.lines().map(|id| id.parse().unwrap()).collect()
    };
    assert_eq!(ids("keyed"), keyed.0);
    let stored = ids("plain");
    assert!(stored.is_sorted_by(|a, b| a < b), "a write was doubled");
    assert!(plain.0.iter().all(|id| stored.binary_search(id).is_ok()), "a write was lost");
    runtime.block_on(async {
        for conn in take(&pool, SIZE).await {
            tokio::time::timeout(secs(60), conn.batch_execute("SELECT 1")).await.unwrap().unwrap();
        }
    });
}

/// Ends the loads even if injecting a fault panics.
struct Stop<'a>(&'a [Load]);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.iter().for_each(|load| load.stop.store(true, SeqCst));
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_statement_that_may_have_run_is_repeated_only_if_its_caller_says_so() {
    const INSERT: &str = "INSERT INTO items VALUES ($1)";
    let server = Server::start();
    server.query("CREATE TABLE items (name text)");
    let proxy = Proxy::start(server.port());
    let pool = through(&proxy).max_size(1).build().unwrap();
    let count = |name| server.query(&format!("SELECT count(*) FROM items WHERE name = '{name}'"));

    // The statement's text travels when it is prepared, and its parameters when it runs.
    proxy.lose_reply_to(INSERT);
    pool.execute(INSERT, &[&"lost-while-preparing"]).await.unwrap();
    assert_eq!(count("lost-while-preparing"), "1");

    proxy.lose_reply_to("lost-while-running");
    assert!(pool.execute(INSERT, &[&"lost-while-running"]).await.is_err());
    eventually("the write", || count("lost-while-running") == "1").await;

    proxy.lose_reply_to("said-to-be-safe");
    pool.idempotent().execute(INSERT, &[&"said-to-be-safe"]).await.unwrap();
    eventually("both writes", || count("said-to-be-safe") == "2").await;

    proxy.lose_reply_to("in-a-transaction");
    let work = pool.task_transaction(pool.idempotent().execute(INSERT, &[&"in-a-transaction"]));
    assert!(work.await.is_err());
    proxy.lose_reply_to(INSERT);
    assert!(pool.get().await.unwrap().execute(INSERT, &[&"explicit"]).await.is_err());
    assert_eq!((count("in-a-transaction"), count("explicit")), ("0".into(), "0".into()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn connections_that_died_with_their_runtime_are_replaced() {
    let server = Server::start();
    let pool = crate::postgres::builder(&server).retry_attempts(0).build().unwrap();
    for _ in 0..3 {
        runtime().block_on(async {
            pool.get().await.unwrap().batch_execute("SELECT 1").await.unwrap();
            eventually("the return", || pool.counts().idle == 1).await;
        });
    }
}
