//! deadpool-postgres, bb8-postgres and diesel-async on a real server.

use std::time::Duration;

use deadpool_postgres::{
    Config, GenericClient, Runtime,
    tokio_postgres::{NoTls, types::ToSql},
};
use diesel::{IntoSql, sql_types::Integer};
use diesel_async::{
    AnsiTransactionManager, AsyncPgConnection, RunQueryDsl, TransactionManager,
    pooled_connection::{AsyncDieselConnectionManager, PoolableConnection},
};
use futures_util::{FutureExt, TryStreamExt};
use poolscope_instrument::model::Kind;
use poolscope_test_support::{Postgres, Proxy};

use crate::observe::{self, assert_blames, at, finding, settles_at};

const BRIEF: Duration = Duration::from_millis(10);

fn config(url: String) -> Config {
    Config { url: Some(url), ..Config::default() }
}

async fn sum(client: &impl GenericClient) -> i32 {
    let statement = client.prepare_cached("SELECT $1::int + $2::int").await.unwrap();
    let params: [&(dyn ToSql + Sync); 2] = [&1, &2];
    let rows = client.query_raw(&statement, params).await.unwrap();
    let rows: Vec<_> = rows.try_collect().await.unwrap();
    rows[0].get::<_, i32>(0)
        + client.query_one(&statement, &[&3, &4]).await.unwrap().get::<_, i32>(0)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn a_held_deadpool_postgres_client_is_blamed_on_its_line() {
    let (server, name) = (Postgres::start(), observe::unique_name());
    let (pool, built_at) = at!(config(server.url()).create_pool(None, NoTls).unwrap());
    pool.set_name(&name);
    let (client, site) = at!(pool.get().await.unwrap());
    // In a task, to show that the trait's futures are `Send`.
    let client = tokio::spawn(async move {
        let mut client = client;
        assert_eq!(sum(&client).await, 10);
        assert_eq!(sum(&GenericClient::transaction(&mut client).await.unwrap()).await, 10);
        client
    });
    let client = client.await.unwrap();
    let (_, used_at) = at!(client.batch_execute("SELECT 1").await.unwrap());

    client.set_hold_threshold(BRIEF);
    let finding = assert_blames(&name, Kind::LongHold, &site);
    assert_eq!(finding.evidence.last_use.unwrap().site, Some(used_at));
    let listed = observe::pool(&name);
    assert_eq!(listed.built_at, built_at);
    assert_eq!(listed.target, Some(format!("127.0.0.1:{}/postgres", server.port())));

    let real: real_deadpool_postgres::Pool = pool.into();
    assert_eq!(sum(&real.get().await.unwrap()).await, 10);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn a_wrong_password_is_reported_and_never_written_out() {
    let server = Postgres::start();
    let url = server.url().replace(Postgres::PASSWORD, "wrong-secret");
    let (deadpool_name, bb8_name) = (observe::unique_name(), observe::unique_name());
    let deadpool =
        config(url.clone()).builder(NoTls).unwrap().name(&deadpool_name).build().unwrap();
    let manager = bb8_postgres::PostgresConnectionManager::new_from_stringlike(url, NoTls).unwrap();
    let bb8 = bb8::Pool::builder().name(&bb8_name).build_unchecked(manager);
    tokio::spawn(async move { bb8.get().await.is_ok() });
    tokio::spawn(async move {
        while deadpool.get().await.is_err() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    });

    for name in [deadpool_name, bb8_name] {
        let report = serde_json::to_string(&finding(&name, Kind::ConnectFailing)).unwrap();
        assert!(report.contains("password authentication failed"), "{report}");
        assert!(!report.contains("wrong-secret"), "{report}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn bb8_postgres_is_blamed_on_its_line_and_shows_a_dead_link() {
    let (server, name) = (Postgres::start(), observe::unique_name());
    let proxy = Proxy::start(server.port());
    let url = Postgres::url_at(proxy.port());
    let manager = bb8_postgres::PostgresConnectionManager::new_from_stringlike(url, NoTls).unwrap();
    let builder = bb8::Pool::builder().name(&name).max_size(1).hold_threshold(BRIEF);
    let pool = builder.build(manager).await.unwrap();
    let (client, site) = at!(pool.get().await.unwrap());
    assert_eq!(client.query_one("SELECT 3", &[]).await.unwrap().get::<_, i32>(0), 3);
    assert_blames(&name, Kind::LongHold, &site);

    drop(client);
    proxy.go_silent();
    let mut checking = Box::pin(pool.get());
    assert!((&mut checking).now_or_never().is_none());
    settles_at(&name, "1 of 1 open: 0 held, 0 idle, 1 validating; 0 waiting");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn diesel_async_works_through_deadpool_and_bb8() {
    let server = Postgres::start();
    let manager = || AsyncDieselConnectionManager::<AsyncPgConnection>::new(server.url());
    macro_rules! check {
        ($name:ident, $taken:expr) => {
            let (mut held, site) = $taken;
            let three = diesel::select(3.into_sql::<Integer>()).get_result(&mut held).await;
            assert_eq!(three, Ok(3));
            held.set_hold_threshold(BRIEF);
            assert_blames(&$name, Kind::LongHold, &site);

            AnsiTransactionManager::begin_transaction(&mut *held).await.unwrap();
            drop(held);
            assert_blames(&$name, Kind::DirtyReturn, &site);
        };
    }

    let name = observe::unique_name();
    let builder = deadpool::managed::Pool::<_>::builder(manager()).name(&name);
    let pool = builder.in_transaction(PoolableConnection::is_broken).build().unwrap();
    let taken = at!(pool.get().await.unwrap());
    check!(name, taken);

    let name = observe::unique_name();
    let builder = bb8::Pool::builder().name(&name).in_transaction(PoolableConnection::is_broken);
    let pool = builder.build(manager()).await.unwrap();
    let taken = at!(pool.get().await.unwrap());
    check!(name, taken);
}

#[test]
fn a_config_reads_and_writes_as_upstreams_does() {
    let text = r#"{"host": "::1", "user": "shop", "ssl_mode": "Disable", "pool": {"max_size": 3}}"#;
    let ours: Config = serde_json::from_str(text).unwrap();
    let theirs: real_deadpool_postgres::Config = serde_json::from_str(text).unwrap();
    assert_eq!(serde_json::to_value(&ours).unwrap(), serde_json::to_value(&theirs).unwrap());

    let (pool, name) =
        (ours.create_pool(Some(Runtime::Tokio1), NoTls).unwrap(), observe::unique_name());
    pool.set_name(&name);
    let listed = observe::pool(&name);
    assert_eq!((listed.target.as_deref(), listed.counts.max), (Some("[::1]:5432/shop"), Some(3)));
}
