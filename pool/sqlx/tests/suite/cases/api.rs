//! Each way to a connection works as in sqlx, and is blamed on the application's line.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::{TryStreamExt, future::BoxFuture};
use sqlx::{Error, Executor, Sqlite, SqliteConnection, SqlitePool, Transaction};

use super::support::*;

async fn with_numbers() -> SqlitePool {
    let pool = sqlite(1).await;
    pool.execute("CREATE TABLE numbers (n INTEGER)").await.unwrap();
    pool
}

async fn insert(transaction: &mut Transaction<'_, Sqlite>, n: i64) -> Result<(), Error> {
    sqlx::query("INSERT INTO numbers VALUES (?)").bind(n).execute(&mut **transaction).await?;
    Ok(())
}

async fn numbers<'c>(executor: impl Executor<'c, Database = Sqlite>) -> Vec<i64> {
    sqlx::query_scalar("SELECT n FROM numbers ORDER BY n").fetch_all(executor).await.unwrap()
}

#[tokio::test]
async fn every_method_of_the_pool_blames_its_caller() -> Result<(), Error> {
    let pool = sqlite(1).await;
    macro_rules! blames {
        ($checkout:expr) => {
            settles_at([1, 1, 0, 0]).await;
            let guard = $checkout;
            assert_held_at(line!());
            drop(guard);
        };
    }
    blames!(pool.acquire().await?);
    blames!(pool.try_acquire().unwrap());
    blames!(pool.begin().await?);
    blames!(pool.begin_with("BEGIN IMMEDIATE").await?);
    blames!(pool.try_begin().await?.unwrap());
    blames!(pool.try_begin_with("BEGIN IMMEDIATE").await?.unwrap());
    blames!(sqlx::Acquire::acquire(&pool).await?);
    blames!(sqlx::Acquire::begin(&pool).await?);
    Ok(())
}

#[tokio::test]
async fn a_half_read_stream_is_blamed_on_the_line_that_made_it() -> Result<(), Error> {
    let pool = sqlite(1).await;
    let (mut rows, line) = (sqlx::query("SELECT 1 UNION SELECT 2").fetch(&pool), line!());
    rows.try_next().await?;
    assert_held_at(line);
    while rows.try_next().await?.is_some() {}
    pool.assert_no_checkouts();
    Ok(())
}

#[tokio::test]
async fn queries_on_the_pool_are_counted_at_their_lines() -> Result<(), Error> {
    let pool = sqlite(1).await;
    let first = line!() + 1;
    sqlx::query("SELECT 1").fetch_one(&pool).await?;
    sqlx::query_as::<_, (i64,)>("SELECT 1").fetch_all(&pool).await?;
    sqlx::query_scalar::<_, i64>("SELECT 1").fetch_optional(&pool).await?;
    sqlx::raw_sql("SELECT 1; SELECT 2").execute(&pool).await?;
    pool.execute("SELECT 1").await?;
    let mut sites: Vec<_> = seen().sites.into_iter().filter(|site| site.checkouts > 0).collect();
    sites.sort_by_key(|site| site.site.line);
    assert_eq!(sites.len(), 5, "{sites:#?}");
    (first..).zip(&sites).for_each(|(line, site)| assert_site(&site.site, line));
    Ok(())
}

#[tokio::test]
async fn generic_code_gets_one_transaction_type_from_every_source() -> Result<(), Error> {
    fn add<'a, 'c, A>(source: A, n: i64) -> BoxFuture<'a, Result<(), Error>>
    where
        A: sqlx::Acquire<'c, Database = Sqlite> + Send + 'a,
    {
        Box::pin(async move {
            let mut transaction = source.begin().await?;
            insert(&mut transaction, n).await?;
            transaction.commit().await
        })
    }
    let pool = with_numbers().await;
    let spawned = pool.clone();
    let adding = tokio::spawn(async move {
        add(&spawned, 1).await?;
        let mut connection = spawned.acquire().await?;
        add(&mut connection, 2).await?;
        add(&mut *connection, 3).await?;
        drop(connection);
        let mut transaction = spawned.begin().await?;
        add(&mut transaction, 4).await?;
        transaction.commit().await
    });
    adding.await.unwrap()?;
    assert_eq!(numbers(&pool).await, [1, 2, 3, 4]);
    Ok(())
}

#[tokio::test]
async fn nested_transactions_are_one_checkout_and_roll_back_cleanly() -> Result<(), Error> {
    use sqlx::Acquire;
    let findings = Findings::gather();
    let pool = with_numbers().await;
    let (mut outer, line) = (pool.begin().await?, line!());
    insert(&mut outer, 1).await?;
    let mut kept = outer.begin().await?;
    insert(&mut kept, 2).await?;
    insert(&mut kept.begin().await?, 3).await?;
    assert_held_at(line);
    kept.commit().await?;
    outer.commit().await?;

    insert(&mut pool.begin().await?, 4).await?;
    insert(&mut pool.acquire().await?.begin().await?, 5).await?;
    let mut undone = pool.begin().await?;
    insert(&mut undone, 6).await?;
    undone.rollback().await?;
    assert_eq!(numbers(&pool).await, [1, 2]);
    findings.assert_none();
    Ok(())
}

#[tokio::test]
async fn a_plain_connection_has_the_same_transactions() -> Result<(), Error> {
    use sqlx::Connection;
    let mut connection = SqliteConnection::connect("sqlite::memory:").await?;
    connection.execute("CREATE TABLE numbers (n INTEGER)").await?;
    let mut transaction = connection.begin().await?;
    insert(&mut transaction, 1).await?;
    transaction.commit().await?;
    connection.transaction(|open| Box::pin(insert(open, 2))).await?;
    let failing = connection.transaction(|open| {
        Box::pin(async move { insert(open, 3).await.and(Err::<(), _>(Error::RowNotFound)) })
    });
    assert!(matches!(failing.await, Err(Error::RowNotFound)));
    assert_eq!(numbers(&mut connection).await, [1, 2]);
    connection.close().await
}

#[tokio::test]
async fn the_options_read_back_as_set_and_their_hooks_run_once_in_a_copy() -> Result<(), Error> {
    let calls = Arc::<Mutex<Vec<&str>>>::default();
    let (connects, acquires) = (calls.clone(), calls.clone());
    let first = options::<Sqlite>(1)
        .idle_timeout(None)
        .after_connect(move |_, _| {
            connects.lock().unwrap().push("connect");
            Box::pin(async { Ok(()) })
        })
        .before_acquire(move |_, _| {
            acquires.lock().unwrap().push("acquire");
            Box::pin(async { Ok(true) })
        })
        .connect_lazy("sqlite::memory:")?;
    assert!(first.options().get_test_before_acquire());
    assert_eq!(first.options().get_idle_timeout(), None::<Duration>);

    first.options().clone().connect("sqlite::memory:").await?.acquire().await?;
    assert_eq!(*calls.lock().unwrap(), ["connect", "acquire"]);
    Ok(())
}

#[tokio::test]
async fn a_holder_shows_its_last_use_and_fails_the_assertion() -> Result<(), Error> {
    let pool = sqlite(1).await;
    let (mut transaction, begun) = (pool.begin().await?, line!());
    let (_, used) = (transaction.execute("SELECT 1").await?, line!());
    assert_site(&seen().holders.remove(0).last_use.unwrap().site.unwrap(), used);

    let panic = catch_unwind(AssertUnwindSafe(|| pool.assert_no_checkouts())).unwrap_err();
    let message = panic.downcast_ref::<String>().unwrap();
    assert!(message.contains(&format!("api.rs:{begun}")), "{message}");
    drop(transaction);
    pool.assert_no_checkouts();
    Ok(())
}

#[tokio::test]
async fn a_pool_is_named_after_its_database_without_the_password() -> Result<(), Error> {
    sqlx::any::install_default_drivers();
    let line = line!() + 1;
    let _postgres = sqlx::PgPool::connect_lazy("postgres://me:hush@127.0.0.1:1/ledgers")?;
    let _any = sqlx::AnyPool::connect_lazy("mysql://me:hush@127.0.0.1:2/invoices")?;
    // `to_url_lossy` panics on this one.
    let odd = sqlx::postgres::PgConnectOptions::new().host("::1").port(3).database("receipts");
    let renamed = sqlx::PgPool::connect_lazy_with(odd);
    renamed.set_name(&test_name());

    let pools = sqlx::poolscope::snapshot().pools;
    let at = |target| pools.iter().find(|pool| pool.target.as_deref() == Some(target)).unwrap();
    assert!(at("127.0.0.1:1/ledgers").name.contains("ledgers"));
    assert_site(&at("127.0.0.1:1/ledgers").built_at, line);
    assert!(at("127.0.0.1:2/invoices").name.contains("invoices"));
    assert_eq!(at("::1:3/receipts").name, test_name());
    assert!(!format!("{pools:?}").contains("hush"));
    Ok(())
}
