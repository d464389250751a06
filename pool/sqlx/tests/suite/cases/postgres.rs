//! Listeners and `COPY`.

use std::time::Duration;

use futures_util::TryStreamExt;
use poolscope_test_support::{Postgres, Proxy};
use sqlx::{
    Acquire, Error, Executor, PgConnection, PgPool,
    pool::PoolConnection,
    poolscope::model::Kind,
    postgres::{PgCopyIn, PgListener, PgPoolCopyExt},
};

use super::support::*;

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_listener_is_a_long_lived_holder_across_reconnects() -> Result<(), Error> {
    let server = Postgres::start();
    let proxy = Proxy::start(server.port());
    let findings = Findings::gather();
    let pool: PgPool = options(2).connect(&Postgres::url_at(proxy.port())).await?;
    let (mut listener, line) = (PgListener::connect_with(&pool).await?, line!());
    listener.listen("news").await?;
    assert_held_at(line);
    assert_eq!(seen().holders[0].threshold_ms, None);
    pool.execute("NOTIFY news, 'first'").await?;
    assert_eq!(listener.recv().await?.payload(), "first");

    settles_at([2, 1, 1, 0]).await;
    proxy.cut();
    assert!(listener.try_recv().await?.is_none());
    assert_held_at(line);
    let mut transaction: sqlx::PgTransaction<'_> = listener.begin().await?;
    transaction.execute("NOTIFY news, 'second'").await?;
    transaction.commit().await?;
    assert_eq!(listener.recv().await?.payload(), "second");

    listener.eager_reconnect(false);
    proxy.cut();
    assert!(listener.try_recv().await?.is_none());
    assert_eq!(seen().counts.held, 0);
    listener.execute("NOTIFY news, 'third'").await?;
    let mut messages = listener.into_stream();
    assert_eq!(messages.try_next().await?.unwrap().payload(), "third");
    assert_held_at(line);
    drop(messages);
    pool.close().await;
    findings.assert_none();
    Ok(())
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_copy_on_the_pool_is_held_until_it_ends() -> Result<(), Error> {
    async fn on_pool(copy: &mut PgCopyIn<PoolConnection<sqlx::Postgres>>) -> Result<(), Error> {
        copy.send(&b"1\n"[..]).await?.read_from(&b"2\n"[..]).await.map(drop)
    }
    async fn on_connection(copy: &mut PgCopyIn<&mut PgConnection>) -> Result<(), Error> {
        copy.send(&b"4\n"[..]).await.map(drop)
    }
    let server = Postgres::start();
    let findings = Findings::gather();
    let pool: PgPool = options(1).hold_threshold(Duration::MAX).connect(&server.url()).await?;
    pool.execute("CREATE TABLE numbers (n int)").await?;
    let (mut copy, line) = (pool.copy_in_raw("COPY numbers FROM STDIN").await?, line!());
    assert_eq!((copy.is_textual(), copy.num_columns()), (true, 1));
    on_pool(&mut copy).await?;
    assert_held_at(line);
    assert_eq!(tokio::spawn(copy.finish()).await.unwrap()?, 2);

    let mut abandoned = pool.copy_in_raw("COPY numbers FROM STDIN").await?;
    abandoned.send(b"3\n".to_vec()).await?;
    abandoned.abort("a change of mind").await?;
    assert!(matches!(pool.copy_in_raw("COPY nothing FROM STDIN").await, Err(Error::Database(_))));

    let mut transaction = pool.begin().await?;
    let borrowing = tokio::spawn(async move {
        let mut copy = transaction.copy_in_raw("COPY numbers FROM STDIN").await?;
        on_connection(&mut copy).await?;
        copy.finish().await
    });
    assert_eq!(borrowing.await.unwrap()?, 1);

    let (mut chunks, line) = (pool.copy_out_raw("COPY numbers TO STDOUT").await?, line!());
    assert_held_at(line);
    assert_eq!((&mut chunks).try_collect::<Vec<_>>().await?.concat(), b"1\n2\n");
    pool.assert_no_checkouts();
    assert!(findings.now(Kind::ConnectFailing).is_none());
    Ok(())
}
