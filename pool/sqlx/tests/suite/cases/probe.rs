//! What a server sees of our search for the errors that sqlx hides.

use std::{future::pending, time::Duration};

use poolscope_test_support::{Postgres, Proxy};
use sqlx::{
    Database, Error, PgPool,
    poolscope::{self, model::Kind},
};
use tokio::net::TcpListener;

use super::{support::*, tap::Tap};

const TIMEOUT: Duration = Duration::from_secs(1);

/// Lets the watchdog ask for a probe, and that probe reach the server.
async fn leave_time_for_a_probe() {
    for _ in 0..3 {
        tokio::time::sleep(TIMEOUT / 2).await;
        poolscope::flush();
    }
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn a_server_that_is_merely_slow_sees_only_the_application() {
    async fn sockets_taken<DB: Database>(scheme: &str) -> usize {
        let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let tap = Tap::start(silent.local_addr().unwrap().port()).await;
        let url = format!("{scheme}://127.0.0.1:{}/shop", tap.port);
        let caller = tokio::spawn(options::<DB>(5).connect_lazy(&url).unwrap().acquire());
        until("the application's connect", || tap.links().pop()).await;
        leave_time_for_a_probe().await;
        caller.abort();
        tap.links().len()
    }
    assert_eq!(sockets_taken::<sqlx::Postgres>("postgres").await, 1);
    assert_eq!(sockets_taken::<sqlx::MySql>("mysql").await, 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_timeout_in_after_connect_is_followed_by_no_login() -> Result<(), Error> {
    let server = Postgres::start();
    let tap = Tap::start(server.port()).await;
    let (reached, was_reached) = tokio::sync::watch::channel(false);
    let hanging = options(5).acquire_timeout(TIMEOUT).after_connect(move |_, _| {
        reached.send_replace(true);
        Box::pin(pending())
    });
    let pool: PgPool = hanging.connect_lazy(&Postgres::url_at(tap.port))?;
    while !*was_reached.borrow() {
        assert!(matches!(pool.acquire().await, Err(Error::PoolTimedOut)));
    }
    let before = tap.links().len();
    leave_time_for_a_probe().await;
    assert_eq!((tap.links().len(), seen().totals.connect_failures), (before, 0));
    Ok(())
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn after_a_wrong_password_even_a_timeout_is_followed_by_no_login() -> Result<(), Error> {
    let server = Postgres::start();
    let proxy = Proxy::start(server.port());
    let tap = Tap::start(proxy.port()).await;
    let url = Postgres::url_at(tap.port).replace(Postgres::PASSWORD, "wrong-guess");
    let pool: PgPool = options(5).acquire_timeout(TIMEOUT).connect_lazy(&url)?;
    while !matches!(pool.acquire().await, Err(Error::Database(_))) {}
    let logins = || tap.links().iter().filter(|link| !link.sent.is_empty()).count();
    let before = logins();

    // Polled all the time, the caller looks like one for whom sqlx retries.
    proxy.go_silent();
    let mut acquire = Box::pin(pool.acquire());
    while tokio::time::timeout(TIMEOUT / 50, &mut acquire).await.is_err() {}
    leave_time_for_a_probe().await;
    assert_eq!(logins(), before + 1);
    Ok(())
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_server_that_is_full_is_asked_why_once_a_caller_has_failed() -> Result<(), Error> {
    let server = Postgres::start();
    let role = format!("ROLE barred LOGIN PASSWORD '{}' CONNECTION LIMIT 0", Postgres::PASSWORD);
    server.query(&format!("CREATE {role}"));
    let url = server.url().replace("//postgres:", "//barred:");

    let patient: PgPool = options(5).connect_lazy(&url)?;
    let caller = tokio::spawn(patient.acquire());
    leave_time_for_a_probe().await;
    assert_eq!(seen().totals.connect_failures, 0);
    caller.abort();
    drop((caller.await, patient));
    until("the pool to leave the list", || listed().is_none().then_some(())).await;

    let pool: PgPool = options(1).acquire_timeout(TIMEOUT).connect_lazy(&url)?;
    let explained = loop {
        assert!(matches!(pool.acquire().await, Err(Error::PoolTimedOut)));
        poolscope::flush();
        let mut all = poolscope::snapshot().findings.into_iter();
        let cause = Some(Kind::ConnectFailing);
        if let Some(found) = all.find(|it| it.pool == test_name() && it.cause == cause) {
            break found;
        }
        assert!(seen().totals.timeouts < 60, "no timeout was explained");
    };
    let error = explained.evidence.error.unwrap();
    assert!(error.contains("too many connections") && error.contains("test connect"), "{error}");
    Ok(())
}

#[tokio::test]
async fn the_switch_stops_even_a_knock() -> Result<(), Error> {
    if !is_alone(&[("POOLSCOPE_PROBE", "off")]) {
        return Ok(());
    }
    let (_socket, port) = wrong_port();
    let url = format!("postgres://127.0.0.1:{port}/shop");
    let pool: PgPool = options(5).acquire_timeout(TIMEOUT).connect_lazy(&url)?;
    assert!(matches!(pool.acquire().await, Err(Error::PoolTimedOut)));
    leave_time_for_a_probe().await;
    assert_eq!(seen().totals.connect_failures, 0);
    Ok(())
}
