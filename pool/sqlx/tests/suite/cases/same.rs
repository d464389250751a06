//! A recorded pool does what sqlx's own does, on the wire and on the runtime.

use std::mem;

use poolscope_test_support::{PATIENCE, Postgres};
use sqlx::{Error, Executor, upstream};
use tokio::runtime::Handle;

use super::{support::*, tap::Tap};

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_server_gets_the_same_bytes_up_to_a_failed_ping() -> Result<(), Error> {
    let server = Postgres::start();
    macro_rules! sent_by {
        ($options:expr) => {{
            let tap = Tap::start(server.port()).await;
            let pool = $options.connect(&Postgres::url_at(tap.port)).await?;
            let login = tap.links()[0].sent.len();
            pool.execute("SELECT 1").await?;
            pool.begin().await?.commit().await?;
            drop(pool.begin().await?);
            let mut dirty = pool.acquire().await?;
            mem::forget(upstream::Connection::begin(&mut *dirty).await?);
            drop(dirty);
            until("the return", || (pool.num_idle() == 1).then_some(())).await;
            tap.hang_up();
            tokio::task::yield_now().await;
            pool.execute("SELECT 2").await?;
            let first =
                until("the close", || Some(tap.links().remove(0)).filter(|it| it.has_ended));
            first.await.sent[login..].escape_ascii().to_string()
        }};
    }
    let plain = upstream::postgres::PgPoolOptions::new().max_connections(1);
    assert_eq!(sent_by!(options::<sqlx::Postgres>(1)), sent_by!(plain.acquire_timeout(PATIENCE)));
    Ok(())
}

#[tokio::test]
async fn a_return_spawns_as_many_tasks() -> Result<(), Error> {
    fn spawned_by_dropping<T>(guard: T) -> usize {
        let before = Handle::current().metrics().num_alive_tasks();
        drop(guard);
        Handle::current().metrics().num_alive_tasks() - before
    }
    let pool = options::<sqlx::Sqlite>(1).min_connections(1).connect("sqlite::memory:").await?;
    assert_eq!(spawned_by_dropping(upstream::Pool::acquire(&pool).await?), 1);
    assert_eq!(spawned_by_dropping(pool.acquire().await?), 1);
    assert_eq!(spawned_by_dropping(pool.begin().await?), 1);

    // Nothing of ours is left to keep the pool open.
    let closed = pool.close_event();
    drop(pool);
    tokio::time::timeout(PATIENCE, closed).await.expect("the pool is dropped");
    Ok(())
}
