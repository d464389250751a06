//! deadpool-redis and bb8-redis on a real server.

use std::{fs, path::Path, process::Command, time::Duration};

use deadpool_redis::{
    Config, ConfigError, Connection, Runtime,
    redis::{self, AsyncCommands},
};
use poolscope_instrument::model::Kind;
use poolscope_test_support::{Redis, Server, free_port, program, wait_until};

use crate::observe::{self, assert_blames, at};

const BRIEF: Duration = Duration::from_millis(10);

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs Redis"]
async fn a_held_deadpool_redis_connection_is_blamed_on_its_line() {
    let (server, name) = (Redis::start(), observe::unique_name());
    let pool = Config::from_url(server.url()).create_pool(Some(Runtime::Tokio1)).unwrap();
    pool.set_name(&name);
    let (mut held, site) = at!(pool.get().await.unwrap());
    assert_eq!(held.incr("visits", 3).await, Ok(3));
    held.set_hold_threshold(BRIEF);
    assert_blames(&name, Kind::LongHold, &site);

    assert_eq!(Connection::take(held).get("visits").await, Ok(3));
    assert_eq!(observe::counts(&name).total, 0);
    let real: real_deadpool_redis::Pool = pool.into();
    let mut unseen = real.get().await.unwrap();
    assert_eq!(unseen.get("visits").await, Ok(3));
    assert_eq!(observe::counts(&name).untracked, 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs Redis"]
async fn a_held_bb8_redis_connection_is_blamed_on_its_line() {
    let (server, name) = (Redis::start(), observe::unique_name());
    let manager = bb8_redis::RedisConnectionManager::new(server.url()).unwrap();
    let pool = bb8::Pool::builder().name(&name).hold_threshold(BRIEF).build(manager).await.unwrap();
    let (mut held, site) = at!(pool.get().await.unwrap());
    let visits = bb8_redis::redis::cmd("INCR").arg("visits").query_async(&mut *held).await;
    assert_eq!(visits, Ok(1));
    assert_blames(&name, Kind::LongHold, &site);
}

/// Starts `redis-server` in `folder`, with `settings` as its configuration file.
fn special_server(folder: &Path, settings: &str, flags: &[&str], ready: &str) -> (Server, String) {
    let (server, port) = Server::on_free_port(&folder.join("log"), ready, |port| {
        let bus = free_port();
        let settings = format!("bind 127.0.0.1\nport {port}\ncluster-port {bus}\n{settings}\n");
        fs::write(folder.join("redis.conf"), settings).unwrap();
        let mut command = Command::new(program("redis-server"));
        command.current_dir(folder).arg("redis.conf").args(flags);
        command
    });
    (server, format!("redis://127.0.0.1:{port}"))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs Redis"]
async fn a_held_cluster_connection_is_blamed_on_its_line() {
    let (folder, name) = (tempfile::tempdir().unwrap(), observe::unique_name());
    let settings = "cluster-enabled yes\ncluster-announce-ip 127.0.0.1";
    let (_server, url) = special_server(folder.path(), settings, &[], "Ready to accept");
    let mut admin = redis::Client::open(&*url).unwrap().get_connection().unwrap();
    redis::cmd("CLUSTER").arg(("ADDSLOTSRANGE", 0, 16383)).exec(&mut admin).unwrap();
    wait_until("the cluster", || redis::cmd("GET").arg("visits").exec(&mut admin).is_ok());

    let builder = deadpool_redis::cluster::Config::from_urls([url]).builder().unwrap();
    let pool = builder.name(&name).hold_threshold(BRIEF).build().unwrap();
    let (mut held, site) = at!(pool.get().await.unwrap());
    assert_eq!(held.incr("visits", 3).await, Ok(3));
    assert_blames(&name, Kind::LongHold, &site);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs Redis"]
async fn a_held_sentinel_connection_is_blamed_on_its_line() {
    use deadpool_redis::sentinel::{Config, SentinelServerType::Master};
    let (master, folder) = (Redis::start(), tempfile::tempdir().unwrap());
    // A master that a loaded machine slows down must not be taken for dead.
    let settings = format!(
        "sentinel monitor shop 127.0.0.1 {} 1\nsentinel down-after-milliseconds shop 600000",
        master.port()
    );
    let (_sentinel, url) = special_server(folder.path(), &settings, &["--sentinel"], "+monitor");

    let name = observe::unique_name();
    let builder = Config::from_urls([url], "shop".to_owned(), Master).builder().unwrap();
    let pool = builder.name(&name).hold_threshold(BRIEF).build().unwrap();
    let (mut held, site) = at!(pool.get().await.unwrap());
    assert_eq!(held.incr("visits", 3).await, Ok(3));
    assert_blames(&name, Kind::LongHold, &site);
}

#[test]
fn configs_read_write_and_refuse_as_upstreams_do() {
    macro_rules! compare {
        ($($config:ident)::+, $text:expr, $target:expr) => {
            let ours: deadpool_redis::$($config)::+ = serde_json::from_str($text).unwrap();
            let theirs: real_deadpool_redis::$($config)::+ = serde_json::from_str($text).unwrap();
            assert_eq!(serde_json::to_value(&ours).unwrap(), serde_json::to_value(&theirs).unwrap());

            let name = observe::unique_name();
            let _pool = ours.builder().unwrap().name(&name).build().unwrap();
            assert_eq!(observe::pool(&name).target.as_deref(), Some($target));
        };
    }
    compare!(Config, r#"{"url": "redis://:secret@127.0.0.1:1/2"}"#, "127.0.0.1:1/2");
    compare!(cluster::Config, r#"{"urls": ["redis://127.0.0.1:1"]}"#, "127.0.0.1:1/0");
    compare!(sentinel::Config, r#"{"urls": ["redis://127.0.0.1:1"]}"#, "127.0.0.1:1/mymaster");

    let both = Config { url: Some("redis://127.0.0.1:1".into()), ..Config::default() };
    assert!(matches!(both.builder(), Err(ConfigError::UrlAndConnectionSpecified)));
    assert!(matches!(Config::from_url("no url").builder(), Err(ConfigError::Redis(_))));
}
