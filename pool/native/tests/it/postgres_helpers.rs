//! Transactions, locks and row streams on PostgreSQL.

use futures_util::{TryStreamExt, future::join_all};
use poolscope::{
    Isolation, Kind, Pool,
    postgres::{Connection, Error, Postgres},
};
use poolscope_test_support::Postgres as Server;

use crate::{
    postgres::{builder, text},
    sqlite::{cancel, stall},
    support::{Findings, eventually, here, started},
};

const INSERT: &str = "INSERT INTO items VALUES ($1)";
const ITEMS: &str = "SELECT string_agg(id::text, ',' ORDER BY id) FROM items";
const LOCKS: &str = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'";

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn transactions_have_levels_and_savepoints_and_never_pretend_to_commit() {
    let server = Server::start();
    server.query("CREATE TABLE items (id int PRIMARY KEY)");
    let pool = builder(&server).single_connection().connect().await.unwrap();
    let findings = Findings::of(&pool);

    let work = pool.transaction_with(Isolation::Serializable, async |tx| {
        tx.execute(INSERT, &[&1]).await?;
        let duplicate = tx.transaction(async |tx| Ok::<_, Error>(tx.execute(INSERT, &[&1]).await?));
        assert!(duplicate.await.is_err());
        cancel(|signal| {
            tx.transaction(async |tx| {
                tx.execute(INSERT, &[&2]).await?;
                stall::<Error>(signal).await
            })
        })
        .await;
        drop(started(tx.transaction(async |_| Ok::<_, Error>(()))));
        Ok::<String, Error>(tx.query_one("SHOW transaction_isolation", &[]).await?.get(0))
    });
    assert_eq!(work.await.unwrap(), "serializable");

    let swallowing = pool.transaction(async |tx| {
        tx.execute(INSERT, &[&3]).await?;
        Ok::<_, Error>(tx.execute(INSERT, &[&3]).await.is_ok())
    });
    assert!(swallowing.await.unwrap_err().to_string().contains("transaction is aborted"));

    eventually("the connection", || pool.counts().idle == 1).await;
    drop(started(pool.transaction(async |_| Ok::<_, Error>(()))));
    pool.execute(INSERT, &[&4]).await.unwrap();
    assert_eq!(server.query(ITEMS), "1,4");
    assert_eq!(findings.so_far(Kind::DirtyReturn), []);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs PostgreSQL"]
async fn a_task_transaction_is_joined_from_its_task_and_from_no_other() {
    let server = Server::start();
    server.query("CREATE TABLE items (id int)");
    let pool = builder(&server).build().unwrap();
    let task = tokio::spawn(async move {
        pool.task_transaction(async {
            pool.execute(INSERT, &[&1]).await?;
            let other = pool.clone();
            let outsider = tokio::spawn(async move {
                other.execute(INSERT, &[&2]).await.unwrap();
                text(&other, ITEMS).await
            });
            assert_eq!(outsider.await.unwrap(), "2");
            pool.transaction(async |tx| Ok::<_, Error>(tx.execute(INSERT, &[&3]).await?)).await?;
            assert_eq!(text(&pool, ITEMS).await, "1,2,3");
            Err::<(), _>(Error::Closed)
        })
        .await
    });
    assert!(matches!(task.await.unwrap(), Err(Error::Closed)));
    assert_eq!(server.query(ITEMS), "2");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs PostgreSQL"]
async fn locks_asked_for_in_any_order_exclude_each_other_without_deadlock() {
    let server = Server::start();
    server.query("CREATE TABLE items AS SELECT 0 AS id");
    let pool = builder(&server).build().unwrap();
    let tasks = (0..60).map(|seed| {
        let (pool, mut keys) = (pool.clone(), [(1, 1), (1, i32::MIN), (-2, 1), (1, 1)]);
        fastrand::Rng::with_seed(seed).shuffle(&mut keys);
        tokio::spawn(async move {
            pool.with_locks(keys, async |tx| {
                let count: i32 = tx.query_one("SELECT id FROM items", &[]).await?.get(0);
                Ok::<_, Error>(tx.execute("UPDATE items SET id = $1", &[&(count + 1)]).await?)
            })
            .await
        })
    });
    assert!(join_all(tasks).await.into_iter().all(|task| task.unwrap().unwrap() == 1));
    assert_eq!((server.query(ITEMS), server.query(LOCKS)), ("60".into(), "0".into()));

    let held = pool.transaction(async |tx| {
        tx.lock([(7, 2), (7, 1)]).await?;
        Ok::<_, Error>(server.query(LOCKS))
    });
    assert_eq!((held.await.unwrap(), server.query(LOCKS)), ("2".into(), "0".into()));

    let holder = || Ok::<_, Error>(pool.holders()[0].site.clone());
    assert_eq!(pool.with_locks([(1, 1)], async |_| holder()).await.unwrap(), here!());
    assert_eq!(pool.with_session_lock((1, 1), async |_| holder()).await.unwrap(), here!());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_advisory_lock_does_not_survive_on_a_pooled_session() {
    let server = Server::start();
    let pool = builder(&server).build().unwrap();
    let locks_are = async |count| eventually("the locks", || server.query(LOCKS) == count).await;

    let seen = pool.with_session_lock((1, 1), async |_| Ok::<_, Error>(server.query(LOCKS))).await;
    assert_eq!((seen.unwrap(), server.query(LOCKS)), ("1".into(), "0".into()));
    let refused = pool.with_session_lock((1, 1), async |_| Err::<(), _>(Error::Closed)).await;
    assert_eq!((refused.is_err(), server.query(LOCKS)), (true, "0".into()));

    cancel(|signal| pool.with_session_lock((1, 1), async |_| stall::<Error>(signal).await)).await;
    locks_are("0").await;
    cancel(|signal| pool.with_locks([(1, 1)], async |_| stall::<Error>(signal).await)).await;
    locks_are("0").await;
    let handle = pool.clone();
    let panicking = tokio::spawn(async move {
        handle.with_session_lock::<(), Error>((1, 1), async |_| panic!("scripted panic")).await
    });
    assert!(panicking.await.is_err());
    locks_are("0").await;

    // Cancelled while it waits for a lock, which its holder then forgets to release.
    let holder = pool.get().await.unwrap();
    holder.batch_execute("SELECT pg_advisory_lock(1, 1)").await.unwrap();
    tokio::select! {
        _ = pool.with_session_lock((1, 1), async |_| Ok::<_, Error>(())) => panic!("it is taken"),
        () = locks_are("2") => {}
    }
    locks_are("1").await;
    drop(holder);
    locks_are("0").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_open_row_stream_keeps_the_single_connection() {
    let server = Server::start();
    let pool = builder(&server).single_connection().connect().await.unwrap();
    let (rows, site) =
        (pool.query_stream("SELECT generate_series(1, $1)", &[&5000]).await, here!());
    let mut rows = rows.unwrap();
    assert_eq!(rows.try_next().await.unwrap().unwrap().get::<_, i32>(0), 1);
    let next = started(text(&pool, "1"));
    assert_eq!((pool.counts().waiting, &pool.holders()[0].site), (1, &site));
    assert_eq!((&mut rows).try_collect::<Vec<_>>().await.unwrap().len(), 4999);
    assert_eq!(next.await, "1", "the end of the rows frees the connection");
}

/// Async closures that borrow can make a future lose `Send`, which a web framework needs.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn helpers_that_borrow_can_run_in_a_spawned_task_with_the_callers_own_error_type() {
    type Failure = Box<dyn std::error::Error + Send + Sync>;
    async fn handler(pool: &Pool<Postgres>, ids: &[i32]) -> Result<u64, Failure> {
        let mut written = 0;
        pool.transaction::<_, Failure>(async |tx| {
            for id in ids {
                tx.lock([(1, *id)]).await?;
                written += tx
                    .transaction::<_, Failure>(async |tx| Ok(tx.execute(INSERT, &[id]).await?))
                    .await?;
            }
            Ok(())
        })
        .await?;
        let insert = async |conn: &mut Connection| conn.execute(INSERT, &[&ids[0]]).await;
        written += pool.idempotent().run(insert).await?;
        written += pool.with_connection::<_, Failure>(async |it| Ok(insert(it).await?)).await?;
        written +=
            pool.with_session_lock::<_, Failure>((1, 1), async |it| Ok(insert(it).await?)).await?;
        Ok(written)
    }

    let server = Server::start();
    server.query("CREATE TABLE items (id int)");
    let pool = builder(&server).build().unwrap();
    let task = tokio::spawn(async move { handler(&pool, &[1, 2]).await });
    assert_eq!((task.await.unwrap().unwrap(), server.query(ITEMS)), (5, "1,1,1,1,2".into()));
}
