//! A bb8 manager in the native pool, on real Redis.

use bb8_redis::{
    RedisConnectionManager,
    redis::{self, AsyncCommands, RedisError, aio::MultiplexedConnection},
};
use futures_util::future::join_all;
use poolscope::{Pool, bb8::Bridge};
use poolscope_test_support::{Proxy, Redis};

use crate::support::{millis, secs};

fn bridge(port: u16) -> Bridge<RedisConnectionManager> {
    Bridge::new(RedisConnectionManager::new(format!("redis://127.0.0.1:{port}")).unwrap())
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn tasks_share_redis_connections_and_dead_ones_are_found_by_validation() {
    let server = Redis::start();
    let proxy = Proxy::start(server.port());
    let pool = Pool::builder(bridge(proxy.port())).max_size(3).validate_after(secs(0));
    let pool = pool.connect().await.unwrap();
    let visit = async || pool.get().await.unwrap().incr::<_, _, u32>("visits", 1).await.unwrap();

    assert_eq!(join_all((0..50).map(|_| visit())).await.into_iter().max(), Some(50));
    let list = redis::cmd("CLIENT").arg("LIST").clone();
    let clients: String = list.query_async(&mut *pool.get().await.unwrap()).await.unwrap();
    assert_eq!((clients.lines().count(), pool.counts().total), (3, 3));
    proxy.cut();
    assert_eq!(visit().await, 51);
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn idempotent_work_is_retried_and_a_refused_connect_says_why() {
    let server = Redis::start();
    let proxy = Proxy::start(server.port());
    let manager = bridge(proxy.port()).connection_lost_if(RedisError::is_io_error);
    let pool = Pool::builder(manager).retry_delay(millis(1)).connect().await.unwrap();
    proxy.lose_reply_to("colour");
    let handle = pool.clone();
    let task = tokio::spawn(async move {
        let set = async |conn: &mut MultiplexedConnection| Ok(conn.set("colour", "red").await?);
        handle.idempotent().run::<String>(set).await
    });
    assert_eq!(task.await.unwrap().unwrap(), "OK");

    let port = server.port();
    drop(server);
    let error = Pool::builder(bridge(port)).retry_attempts(0).connect().await.unwrap_err();
    assert!(error.to_string().to_lowercase().contains("refused"), "{error}");
}
