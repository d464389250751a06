//! Transactions that end under their helper, in the ways that the model does not make up.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
    mpsc,
};

use futures_util::SinkExt;
use poolscope::{
    Ending, Error, Pool,
    postgres::{self, tokio_postgres::error::SqlState},
    sqlite::{self, Sqlite},
};
use poolscope_test_support::Postgres as Server;

use crate::{
    postgres::builder,
    support::{eventually, secs},
};

fn ending_of<T: std::fmt::Debug, E: std::fmt::Debug>(result: Result<T, Error<E>>) -> Ending {
    match result {
        Err(Error::TransactionEnded(ending)) => ending,
        other => panic!("{other:?}"),
    }
}

async fn shop(manager: Sqlite) -> Pool<Sqlite> {
    let pool = Pool::builder(manager).max_size(1).build().unwrap();
    pool.execute("CREATE TABLE items (id INTEGER PRIMARY KEY, note)", ()).await.unwrap();
    pool
}

async fn items(pool: &Pool<Sqlite>) -> Vec<i32> {
    pool.query("SELECT id FROM items ORDER BY id", (), |row| row.get(0)).await.unwrap()
}

#[tokio::test]
async fn after_a_full_disk_nothing_is_stored_even_from_the_same_call() {
    let pool =
        shop(Sqlite::memory().on_connect(|it| it.execute_batch("PRAGMA max_page_count = 9"))).await;
    let work = pool.transaction(async |tx| {
        let late = tx.call(|db| {
            db.execute("INSERT INTO items VALUES (1, '')", ())?;
            db.execute("INSERT INTO items VALUES (2, zeroblob(1000000))", ()).unwrap_err();
            db.execute("INSERT INTO items VALUES (3, '')", ())
        });
        let error = late.await.unwrap_err().to_string();
        assert!(error.contains("did not run") && error.contains("rolled it back"), "{error}");
        let insert = "INSERT INTO items VALUES (4, '')";
        tx.connection().blocking_call(|db| db.execute(insert, ())).unwrap_err();
        Ok::<_, sqlite::Error>(())
    });
    assert_eq!((ending_of(work.await), items(&pool).await), (Ending::RolledBack, vec![]));
}

#[tokio::test]
async fn the_error_that_made_sqlite_roll_back_reaches_the_caller() {
    let pool = shop(Sqlite::memory()).await;
    let twice = "INSERT OR ROLLBACK INTO items VALUES (1, ''), (1, '')";
    let error = pool.task_transaction(pool.execute(twice, ())).await.unwrap_err();
    assert!(matches!(&error, Error::Driver(it) if it.to_string().contains("UNIQUE")), "{error}");
}

#[tokio::test]
async fn a_commit_that_found_the_database_busy_is_not_said_to_have_stored() {
    let folder = tempfile::tempdir().unwrap();
    let manager = Sqlite::file(folder.path().join("shop.db")).busy_timeout(secs(0));
    let (pool, readers) = (shop(manager.clone()).await, Pool::builder(manager).build().unwrap());
    let reader = readers.get().await.unwrap();
    reader.execute_batch("BEGIN; SELECT count(*) FROM items").await.unwrap();
    let work = pool.transaction(async |tx| {
        Ok::<_, sqlite::Error>(tx.execute_batch("INSERT INTO items VALUES (1, ''); COMMIT").await?)
    });
    assert!(matches!(work.await, Err(Error::Driver(_))) && items(&pool).await.is_empty());
    reader.execute_batch("COMMIT").await.unwrap();
}

#[tokio::test]
async fn an_applications_own_hooks_are_kept_and_an_ending_is_still_noticed() {
    let commits = Arc::new(AtomicUsize::new(0));
    let counted = commits.clone();
    let pool = shop(Sqlite::memory().on_connect(move |db| {
        let counted = counted.clone();
        db.commit_hook(Some(move || counted.fetch_add(1, SeqCst) == usize::MAX));
        Ok(())
    }))
    .await;
    pool.task_transaction(pool.execute("INSERT INTO items VALUES (1, '')", ())).await.unwrap();
    assert_eq!(commits.load(SeqCst), 2);
    for (id, sql) in [(2, "COMMIT; BEGIN"), (3, "COMMIT")] {
        let work = pool.transaction(async |tx| {
            tx.execute_batch(format!("INSERT INTO items VALUES ({id}, ''); {sql}")).await?;
            Ok::<_, sqlite::Error>(tx.execute("INSERT INTO items VALUES (9, '')", ()).await?)
        });
        assert_eq!(ending_of(work.await), Ending::MaybeCommitted);
    }
    assert_eq!(items(&pool).await, [1, 2, 3]);
}

#[tokio::test]
async fn a_statement_that_timed_out_is_not_committed_by_a_closure_that_ignores_it() {
    let manager = Sqlite::memory();
    let other = shop(manager.clone()).await;
    let pool = Pool::builder(manager).reply_timeout(secs(3600)).connect().await.unwrap();
    let (gate, opened) = mpsc::channel::<()>();
    let work = pool.task_transaction(async {
        let slow = pool.call(move |db| {
            opened.recv().ok();
            db.execute("INSERT INTO items VALUES (1, '')", ())
        });
        let (slow, ()) = tokio::join!(biased; slow, async {
            tokio::time::pause();
            tokio::time::advance(secs(3601)).await;
            tokio::time::resume();
        });
        assert!(matches!(slow, Err(Error::NoReply(_))), "{slow:?}");
        drop(gate);
        Ok::<_, sqlite::Error>(())
    });
    assert_eq!(ending_of(work.await), Ending::Unanswered);
    pool.close().await.unwrap();
    assert_eq!(items(&other).await, [0; 0]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_drivers_own_transaction_ends_ours_and_the_error_says_what_is_stored() {
    const INSERT: &str = "INSERT INTO items VALUES ($1)";
    let server = Server::start();
    server.query("CREATE TABLE items (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)");
    let pool = builder(&server).max_size(1).build().unwrap();
    for (ids, commits, ending, stored) in [
        ([1, 2], false, Ending::RolledBack, ""),
        ([3, 3], true, Ending::RolledBack, ""),
        ([4, 5], true, Ending::Committed, "4\n5"),
    ] {
        let work = pool.transaction(async |tx| {
            let insert = tx.prepare(INSERT).await?;
            tx.execute(&insert, &[&ids[0]]).await?;
            let inner = tx.connection().transaction().await?;
            inner.execute(&insert, &[&ids[1]]).await?;
            if commits {
                inner.commit().await.ok();
            } else {
                drop(inner);
            }
            let error = tx.execute(&insert, &[&9]).await.unwrap_err();
            assert_eq!(error.code(), Some(&SqlState::INVALID_TRANSACTION_STATE));
            tx.query_typed("INSERT INTO items VALUES (9)", &[]).await.unwrap_err();
            Ok::<_, postgres::Error>(())
        });
        assert_eq!(ending_of(work.await), ending);
        assert_eq!(server.query("SELECT id FROM items ORDER BY id"), stored);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_commit_that_was_prepared_earlier_is_seen_and_copies_and_routines_are_left_alone() {
    let server = Server::start();
    server.query("CREATE TABLE items (id int)");
    let pool = builder(&server).max_size(1).build().unwrap();
    let commit = pool.get().await.unwrap().prepare("COMMIT").await.unwrap();
    let work = pool.transaction(async |tx| {
        let routine = "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT 1; END";
        tx.batch_execute(&format!("{routine}; DO $$BEGIN PERFORM f(); END$$")).await?;
        let mut copy = std::pin::pin!(tx.copy_in::<_, &[u8]>("COPY items FROM STDIN").await?);
        copy.send("1\n".repeat(200_000).leak().as_bytes()).await?;
        copy.finish().await?;
        let (ended, late) = tokio::join!(
            biased;
            tx.execute(&commit, &[]),
            tx.batch_execute("INSERT INTO items VALUES (2)")
        );
        assert!(ended.is_ok() && late.is_err());
        Err::<(), postgres::Error>(Error::Closed)
    });
    let error = work.await.unwrap_err();
    assert!(error.to_string().contains("the writes before that are stored"), "{error}");
    assert_eq!(server.query("SELECT count(*), max(id), f() FROM items"), "200000|1|1");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_session_lock_inside_a_transaction_lasts_until_the_commit() {
    let server = Server::start();
    let pool = builder(&server).build().unwrap();
    let is_free = || server.query("SELECT pg_try_advisory_lock(1, 1)");
    let work = pool.task_transaction(async {
        pool.with_session_lock((1, 1), async |_| Ok::<_, postgres::Error>(())).await?;
        Ok::<_, postgres::Error>(is_free())
    });
    assert_eq!((work.await.unwrap(), is_free()), ("f".into(), "t".into()));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_statement_that_times_out_behind_a_lock_is_not_repeated() {
    const INSERT: &str = "INSERT INTO items VALUES (1)";
    let server = Server::start();
    server.query("CREATE TABLE items (id int)");
    let pool = builder(&server).reply_timeout(secs(4)).retry_delay(secs(3600));
    let pool = pool.build().unwrap();
    let migration = pool.get().await.unwrap();
    migration.batch_execute("BEGIN; LOCK items").await.unwrap();
    let run = async |it: &mut postgres::Connection| it.execute(INSERT, &[]).await;
    let results = tokio::join!(
        pool.execute(INSERT, &[]),
        pool.idempotent().execute(INSERT, &[]),
        pool.idempotent().run(run),
    );
    use Error::NoReply;
    assert!(matches!(results, (Err(NoReply(_)), Err(NoReply(_)), Err(NoReply(_)))), "{results:?}");
    eventually("their sessions to end", || server.sessions() == 1).await;
    migration.batch_execute("COMMIT").await.unwrap();
    assert_eq!(server.query("SELECT count(*) FROM items"), "0");
}
