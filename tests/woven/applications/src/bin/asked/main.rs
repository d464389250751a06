//! Statements that do not end, for a reason that only the server knows. Its arguments are a pool and a scene.

mod encrypted;
mod more_pools;
#[allow(dead_code)]
#[path = "../hazards/pools.rs"]
mod pools;

use std::{future::pending, time::Duration};

use pools::Db;
use poolscope_test_support::Proxy;
use sqlx::{Connection, Executor, MySqlConnection, PgConnection};
use tokio::{spawn, sync::oneshot, time::sleep};

/// Runs `script` as another program would, and keeps its session. It waits for all but the last statement.
async fn outsider(url: &str, script: &'static [&'static str]) {
    let (url, (ready, is_ready)) = (url.to_owned(), oneshot::channel());
    macro_rules! on {
        ($connection:ty) => {
            spawn(async move {
                let mut connection = <$connection>::connect(&url).await.unwrap();
                let (last, first) = script.split_last().unwrap();
                for sql in first {
                    connection.execute(*sql).await.unwrap();
                }
                ready.send(()).unwrap();
                connection.execute(*last).await.unwrap();
                pending::<()>().await
            })
        };
    }
    if url.starts_with("mysql") {
        on!(MySqlConnection)
    } else {
        on!(PgConnection)
    };
    is_ready.await.unwrap();
    sleep(Duration::from_millis(700)).await;
}

async fn victim<D: Db>(pool: D, sql: &'static str) {
    let mut connection = pool.take().await; // victim
    D::run(&mut connection, sql).await;
}

async fn play<D: Db>(scene: &str, direct: &str, url: &str) {
    const UPDATE: &str = "update cards set n = 2";
    let is_mysql = url.starts_with("mysql");
    outsider(
        direct,
        &["drop table if exists cards", "create table cards as select 1 n", "select 1"],
    )
    .await;
    let port = url.rsplit(':').next().unwrap().split('/').next().unwrap();
    let network = Proxy::start(port.parse().unwrap());
    let pool = D::open(&url.replace(port, &network.port().to_string())).await;
    let victims = |sql| (0..2).for_each(|_| drop(spawn(victim(pool.clone(), sql))));
    match scene {
        "foreign" => {
            outsider(
                direct,
                &["begin", "update cards set n = 3 where 'private' <> ''", "select 'private'"],
            )
            .await;
            victims(UPDATE);
        }
        "migration" => {
            outsider(direct, &["begin", "select n from cards", "select 'private'"]).await;
            outsider(direct, &["alter table cards add column note text"]).await;
            victims("select n from cards");
        }
        "ours" => {
            let mut first = pool.take().await; // holder
            for sql in ["begin", "update cards set n = 1", "select 1"] {
                D::run(&mut first, sql).await;
            }
            victims(UPDATE);
            pending::<()>().await;
        }
        "itself" => {
            let mut first = pool.take().await;
            for sql in ["begin", UPDATE] {
                D::run(&mut first, sql).await;
            }
            victim(pool.clone(), UPDATE).await;
        }
        "slow" => {
            victims(if is_mysql { "select sleep(600)" } else { "select pg_sleep(600)::text" })
        }
        _ => {
            let mut connection = pool.take().await;
            network.go_silent();
            network.recover();
            D::run(&mut connection, UPDATE).await;
        }
    }
    pending().await
}

#[tokio::main]
async fn main() {
    let [_, pool, scene] = &Vec::from_iter(std::env::args())[..] else { panic!("which scene?") };
    let direct = &std::env::var("DATABASE_URL").unwrap();
    let url = &std::env::var("POOL_URL").unwrap_or(direct.clone());
    match &**pool {
        "sqlx" => play::<sqlx::PgPool>(scene, direct, url).await,
        "sqlx08" => play::<sqlx08::PgPool>(scene, direct, url).await,
        "mysql" => play::<sqlx::MySqlPool>(scene, direct, url).await,
        "deadpool" => play::<deadpool_postgres::Pool>(scene, direct, url).await,
        "bb8" => play::<pools::Bb8>(scene, direct, url).await,
        "diesel" => play::<more_pools::Diesel>(scene, direct, url).await,
        "diesel-async" => play::<pools::DieselAsync>(scene, direct, url).await,
        _ => encrypted::play(pool, url).await,
    }
}
