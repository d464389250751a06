//! The SQLite driver, and the transaction helpers on it.

use std::{future, sync::mpsc};

use futures_util::{FutureExt, StreamExt, TryStreamExt};
use poolscope::{
    Builder, Isolation, Kind, Pool,
    sqlite::{Error, Sqlite, rusqlite},
};
use tokio::sync::oneshot;

use crate::support::{Findings, eventually, here, millis, secs, started, take};

const INSERT: &str = "INSERT INTO items VALUES (?)";

async fn shop(describe: impl FnOnce(Builder<Sqlite>) -> Builder<Sqlite>) -> Pool<Sqlite> {
    let pool = describe(Pool::builder(Sqlite::memory())).connect().await.unwrap();
    pool.execute("CREATE TABLE items (id INTEGER)", ()).await.unwrap();
    pool
}

async fn items(pool: &Pool<Sqlite>) -> Vec<i32> {
    pool.query("SELECT id FROM items ORDER BY id", (), |row| row.get(0)).await.unwrap()
}

fn refusal<T>() -> Result<T, Error> {
    Err(rusqlite::Error::InvalidQuery.into())
}

/// Runs `work` until it signals, and drops it there.
pub(crate) async fn cancel<F: Future>(work: impl FnOnce(oneshot::Sender<()>) -> F) {
    let (signal, signalled) = oneshot::channel();
    tokio::select! {
        _ = work(signal) => panic!("it ended before it was cancelled"),
        _ = signalled => {}
    }
}

/// Signals, and waits to be cancelled.
pub(crate) async fn stall<E>(signal: oneshot::Sender<()>) -> Result<(), E> {
    signal.send(()).unwrap();
    future::pending().await
}

#[tokio::test]
async fn a_database_in_memory_is_shared_and_outlives_its_connections() {
    let pool = shop(|it| it).await;
    for (id, conn) in take(&pool, 3).await.iter().enumerate() {
        conn.execute(INSERT, [id as i32]).await.unwrap();
    }
    pool.clear();
    eventually("all to close", || pool.counts().total == 0).await;
    assert_eq!(items(&pool).await, [0, 1, 2]);
    assert_eq!(items(&shop(|it| it).await).await, [0; 0]);
}

#[tokio::test]
async fn a_connection_string_names_the_file_and_its_pragmas() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("my shop.db").display().to_string();
    let open = async |text: String| Builder::<Sqlite>::parse(&text).unwrap().connect().await;
    assert!(matches!(open(format!("sqlite:{path}?mode=rw")).await, Err(Error::Connect(_))));

    let pool = open(format!("sqlite://{path}?journal_mode=WAL&max_pool_size=3")).await.unwrap();
    pool.execute("CREATE TABLE items AS SELECT 7 AS id", ()).await.unwrap();
    let mode = pool.query("PRAGMA journal_mode", (), |row| row.get::<_, String>(0)).await.unwrap();
    assert_eq!((&*mode[0], pool.counts().max), ("wal", Some(3)));
    for text in [path.clone(), format!("Data Source={path};Mode=ReadOnly;Busy Timeout=2s")] {
        assert_eq!(items(&open(text).await.unwrap()).await, [7]);
    }
    let error = Builder::<Sqlite>::parse("a.db?journal_mode=wal;DROP").unwrap_err();
    assert!(error.to_string().starts_with("`journal_mode` must be one of delete,"));
}

#[tokio::test]
async fn a_call_does_not_block_its_runtime() {
    let (pool, (sender, receiver)) = (shop(|it| it).await, mpsc::channel());
    let (entered, has_entered) = oneshot::channel();
    let call = pool.call(move |_| Ok(entered.send(()).map(|()| receiver.recv_timeout(secs(90)))));
    let (received, _) = tokio::join!(call, has_entered.map(|_| sender.send(7)));
    assert_eq!(received.unwrap(), Ok(Ok(7)));
}

#[tokio::test]
async fn a_call_that_outlasts_the_reply_timeout_fails_and_loses_its_connection() {
    let pool = Pool::builder(Sqlite::memory()).max_size(1).reply_timeout(millis(20));
    let (pool, (gate, opened)) = (pool.build().unwrap(), mpsc::channel::<()>());
    pool.get().await.unwrap().execute_batch("CREATE TEMP TABLE mine (id)").await.unwrap();
    let result = pool.call(move |_| Ok(opened.recv_timeout(secs(30)))).await;
    assert!(matches!(result, Err(Error::NoReply(_))), "{result:?}");
    drop(gate);
    assert!(pool.get().await.unwrap().execute_batch("SELECT * FROM mine").await.is_err());
}

#[tokio::test]
async fn a_transaction_sets_its_checkouts_threshold() {
    let pool = shop(|it| it).await;
    let threshold = || {
        let snapshot = poolscope::snapshot();
        snapshot.pools.iter().find(|it| it.name == pool.name()).unwrap().holders[0].threshold_ms
    };
    let seen = pool.transaction(async |tx| {
        tx.set_hold_threshold(secs(600));
        let chosen = threshold();
        tx.mark_long_lived();
        Ok::<_, Error>((chosen, threshold()))
    });
    assert_eq!(seen.await.unwrap(), (Some(600_000), None));
}

#[test]
fn a_plain_thread_can_use_it() {
    let pool = Pool::builder(Sqlite::memory()).max_size(1).build().unwrap();
    pool.blocking_get().unwrap().blocking_call(|it| it.execute_batch("BEGIN")).unwrap();
    assert!(pool.blocking_get().unwrap().blocking_call(|it| it.is_autocommit()));
}

#[tokio::test]
async fn an_open_transaction_is_rolled_back_even_if_begin_was_cancelled() {
    let pool = shop(Builder::single_connection).await;
    let findings = Findings::of(&pool);
    let (conn, site) = (pool.get().await.unwrap(), here!());
    conn.execute_batch("BEGIN; INSERT INTO items VALUES (1)").await.unwrap();
    drop(conn);
    assert_eq!(items(&pool).await, [0; 0]);
    findings.wait_for(Kind::DirtyReturn, &site).await;

    let (conn, site) = (pool.get().await.unwrap(), here!());
    let (gate, opened) = mpsc::channel::<()>();
    drop(started(conn.call(move |it| opened.recv().map_or(it.execute_batch("BEGIN"), Ok))));
    drop((conn, gate));
    assert!(pool.call(|it| Ok(it.is_autocommit())).await.unwrap());
    findings.wait_for(Kind::DirtyReturn, &site).await;
}

#[tokio::test]
async fn a_transaction_commits_on_ok_and_rolls_back_on_err_cancellation_and_panic() {
    let pool = shop(Builder::single_connection).await;
    let findings = Findings::of(&pool);
    let inserted = pool.transaction(async |tx| Ok::<_, Error>(tx.execute(INSERT, [1]).await?));
    assert_eq!(inserted.await.unwrap(), 1);
    let refused =
        pool.transaction(async |tx| refusal::<()>().and(Ok(tx.execute(INSERT, [2]).await)));
    assert!(refused.await.is_err());
    cancel(|signal| {
        pool.transaction(async |tx| {
            tx.execute(INSERT, [3]).await?;
            stall::<Error>(signal).await
        })
    })
    .await;
    drop(started(pool.transaction(async |_| future::pending::<Result<(), Error>>().await)));
    assert_eq!(items(&pool).await, [1]);
    assert_eq!(findings.so_far(Kind::DirtyReturn), [], "none of these is a fault");

    let handle = pool.clone();
    let panicking = tokio::spawn(async move {
        let work = handle.transaction::<(), Error>(async |tx| {
            tx.execute(INSERT, [4]).await?;
            panic!("scripted panic in a transaction");
        });
        work.await
    });
    assert!(panicking.await.is_err());
    assert_eq!(items(&pool).await, [1]);
    pool.assert_no_checkouts();
}

#[tokio::test]
async fn a_nested_transaction_is_a_savepoint_that_err_and_cancellation_undo() {
    let pool = shop(|it| it).await;
    let outer = pool.transaction(async |tx| {
        tx.execute(INSERT, [1]).await?;
        tx.transaction(async |tx| {
            tx.execute(INSERT, [2]).await?;
            let inner =
                tx.transaction(async |tx| refusal::<()>().and(Ok(tx.execute(INSERT, [3]).await)));
            assert!(inner.await.is_err());
            Ok::<_, Error>(())
        })
        .await?;
        cancel(|signal| {
            tx.transaction(async |tx| {
                tx.execute(INSERT, [4]).await?;
                stall::<Error>(signal).await
            })
        })
        .await;
        Ok::<_, Error>(tx.execute(INSERT, [5]).await?)
    });
    outer.await.unwrap();
    assert_eq!(items(&pool).await, [1, 2, 5]);
}

#[tokio::test]
async fn calls_through_the_pool_join_the_tasks_transaction() {
    let pool = shop(Builder::single_connection).await;
    let other = shop(|it| it).await;
    let work = async {
        tokio::try_join!(pool.execute(INSERT, [1]), pool.execute(INSERT, [2]))?;
        pool.with_connection(async |conn| Ok::<_, Error>(conn.execute(INSERT, [3]).await?)).await?;
        let nested = async { refusal::<()>().and(pool.execute(INSERT, [4]).await) };
        assert!(pool.task_transaction(nested).await.is_err());
        let mut rows = pool.query_stream("SELECT id FROM items", (), |row| row.get(0)).await?;
        while let Some(id) = rows.try_next().await? {
            let id: i32 = id;
            pool.execute(INSERT, [id * 10]).await?;
        }
        assert_eq!(items(&pool).await, [1, 2, 3, 10, 20, 30]);
        other.execute(INSERT, [9]).await?;
        refusal::<()>()
    };
    assert!(matches!(pool.task_transaction(work).await, Err(Error::Driver(_))));
    assert_eq!((items(&pool).await, items(&other).await), (vec![], vec![9]));

    pool.task_transaction(pool.execute(INSERT, [5])).await.unwrap();
    assert_eq!(items(&pool).await, [5]);
}

#[tokio::test]
async fn misuse_of_a_task_transaction_is_an_error_and_not_a_hang() {
    let pool = shop(Builder::single_connection).await;
    let reentered = pool.with_connection(async |_| pool.execute(INSERT, [1]).await);
    assert!(matches!(pool.task_transaction(reentered).await, Err(Error::ConnectionInUse)));
    let stricter = pool.task_transaction_with(Isolation::Serializable, pool.execute(INSERT, [1]));
    assert!(matches!(pool.task_transaction(stricter).await, Err(Error::Config(_))));
    assert_eq!(items(&pool).await, [0; 0]);
}

#[tokio::test]
async fn on_a_single_connection_an_open_row_stream_keeps_the_others_waiting() {
    const COUNT: &str =
        "WITH RECURSIVE n(i) AS (VALUES (1) UNION SELECT i + 1 FROM n) SELECT i FROM n";
    let pool = shop(Builder::single_connection).await;
    let (rows, site) = (pool.query_stream(COUNT, (), |row| row.get::<_, i32>(0)).await, here!());
    let mut rows = rows.unwrap();
    assert_eq!(rows.try_next().await.unwrap(), Some(1));
    let writer = started(pool.execute(INSERT, [1]));
    assert_eq!((pool.counts().waiting, &pool.holders()[0].site), (1, &site));
    drop(rows);
    writer.await.unwrap();

    let mut rows = pool.query_stream("SELECT nothing", (), |_| Ok(())).await.unwrap();
    assert!(rows.next().await.unwrap().is_err() && rows.next().await.is_none());
    pool.assert_no_checkouts();
}

#[tokio::test]
async fn each_helper_is_blamed_on_its_callers_line() {
    let pool = shop(|it| it).await;
    let holder = || Ok::<_, Error>(pool.holders()[0].site.clone());
    assert_eq!(pool.with_connection(async |_| holder()).await.unwrap(), here!());
    assert_eq!(pool.transaction(async |_| holder()).await.unwrap(), here!());
    assert_eq!(pool.task_transaction(async { holder() }).await.unwrap(), here!());
    let handle = pool.clone();
    assert_eq!(pool.call(move |_| Ok(handle.holders())).await.unwrap()[0].site, here!());
}

#[tokio::test]
async fn a_long_hold_has_its_last_statement_without_literals_or_parameters() {
    let pool = shop(|builder| builder).await;
    let findings = Findings::of(&pool);
    let (connection, site) = (pool.get().await.unwrap(), here!());
    connection.execute_batch("BEGIN").await.unwrap();
    connection.execute("INSERT INTO items VALUES (7), (?1)", [8]).await.unwrap();
    connection.set_hold_threshold(millis(1));
    let statement = findings.wait_for(Kind::LongHold, &site).await.evidence.statement.unwrap();
    assert_eq!(statement.text, "INSERT INTO items VALUES (?), (?1)");
    assert!(statement.in_transaction && !statement.running);
}
