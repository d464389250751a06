//! Choosing among several hosts, and what a connection string sets in a session.

use std::net::TcpListener;

use poolscope::{
    Builder, Pool,
    postgres::{Error, Postgres},
};
use poolscope_test_support::Postgres as Server;

use crate::postgres::text;

async fn connect(ports: &[u16], rest: &str) -> Result<Pool<Postgres>, Error> {
    let hosts: Vec<_> = ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
    let (hosts, password) = (hosts.join(","), Server::PASSWORD);
    let string = format!("Host={hosts};Username=postgres;Password={password};{rest}");
    Builder::parse(&string)?.connect().await
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_host_gets_the_connect_timeout_to_itself() {
    let (server, listener) = (Server::start(), TcpListener::bind("127.0.0.1:0").unwrap());
    let silent = listener.local_addr().unwrap().port();
    let pool = connect(&[silent, silent, server.port()], "Timeout=1;Checkout Timeout=none").await;
    assert_eq!(text(&pool.unwrap(), "inet_server_port()").await, server.port().to_string());

    let error = connect(&[silent, silent], "Timeout=50ms;Retry Attempts=0").await.unwrap_err();
    assert!(matches!(error, Error::ConnectTimeout(_)), "{error}");
    connect(&[server.port()], "Timeout=0;Checkout Timeout=0")
        .await
        .unwrap()
        .get()
        .await
        .unwrap()
        .evict();
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_wanted_kind_of_server_is_found_wherever_it_stands() {
    let (primary_server, mut standby_server) = (Server::start(), Server::start());
    standby_server.write("standby.signal", "");
    standby_server.restart();
    let (primary, standby) = (primary_server.port(), standby_server.port());
    for (wanted, ports, found) in [
        ("primary", &[standby, primary][..], Ok(primary)),
        ("read-write", &[standby, primary], Ok(primary)),
        ("standby", &[primary, standby], Ok(standby)),
        ("read-only", &[primary, standby], Ok(standby)),
        ("prefer-standby", &[primary, standby], Ok(standby)),
        ("prefer-standby", &[primary], Ok(primary)),
        ("PreferPrimary", &[standby], Ok(standby)),
        ("standby", &[primary], Err("is not a standby")),
        ("primary", &[standby], Err("is a standby")),
    ] {
        let rest = format!("Target Session Attributes={wanted};Retry Attempts=0");
        match (connect(ports, &rest).await, found) {
            (Ok(pool), Ok(port)) => {
                assert_eq!(text(&pool, "inet_server_port()").await, port.to_string(), "{wanted}");
            }
            (Err(error), Err(why)) => assert!(error.to_string().contains(why), "{error}"),
            (outcome, _) => panic!("{wanted}: {outcome:?}"),
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_strings_session_settings_reach_the_server() {
    let server = Server::start();
    let rest = "Search Path=shop, public;Timezone=Asia/Tokyo;Options=-c lock_timeout=7s;\
                fallback_application_name=till;Client Encoding=utf-8";
    let pool = connect(&[server.port()], rest).await.unwrap();
    for (name, value) in [
        ("search_path", "shop, public"),
        ("TimeZone", "Asia/Tokyo"),
        ("lock_timeout", "7s"),
        ("application_name", "till"),
    ] {
        assert_eq!(text(&pool, &format!("current_setting('{name}')")).await, value);
    }
}
