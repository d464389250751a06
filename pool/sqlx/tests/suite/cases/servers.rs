//! Holds and faults on real servers.

use std::time::Duration;

use poolscope_test_support::{MariaDb, Postgres, Proxy, wait_for};
use sqlx::{
    Database, Error, Executor, PgPool,
    poolscope::{
        self, Threshold,
        model::{Kind, Phase},
    },
};

use super::support::*;

const TIMEOUT: Duration = Duration::from_secs(2);

/// Retries, as a loaded machine can take longer than [`TIMEOUT`] to connect.
async fn impatient<DB: Database>(url: &str) -> sqlx::Pool<DB> {
    let pool = options::<DB>(1).acquire_timeout(TIMEOUT).hold_threshold(TIMEOUT / 4);
    let pool = pool.connect_lazy(url).unwrap();
    while let Err(error) = pool.acquire().await {
        assert!(matches!(error, Error::PoolTimedOut), "{error}");
    }
    settles_at([1, 1, 0, 0]).await;
    pool
}

async fn a_hold_is_the_cause_of_a_timeout<DB: Database>(url: &str) {
    let pool = impatient::<DB>(url).await;
    let findings = Findings::gather();
    let (transaction, line) = (pool.begin().await.unwrap(), line!());
    assert!(matches!(tokio::spawn(pool.acquire()).await.unwrap(), Err(Error::PoolTimedOut)));
    assert_site(&findings.first(Kind::LongHold).await.site, line);
    let timeout = findings.first(Kind::Timeout).await;
    assert_eq!(timeout.cause, Some(Kind::LongHold));
    assert_site(&timeout.site, line);
    drop(transaction);
    settles_at([1, 1, 0, 0]).await;
    assert!(findings.now(Kind::DirtyReturn).is_none());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_hold_on_postgres_is_blamed_on_its_line() {
    a_hold_is_the_cause_of_a_timeout::<sqlx::Postgres>(&Postgres::start().url()).await;
}

#[tokio::test]
#[ignore = "needs MariaDB"]
async fn a_hold_on_mariadb_is_blamed_on_its_line() {
    a_hold_is_the_cause_of_a_timeout::<sqlx::MySql>(&MariaDb::start().url()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_hold_through_any_is_blamed_on_its_line() {
    sqlx::any::install_default_drivers();
    a_hold_is_the_cause_of_a_timeout::<sqlx::Any>(&Postgres::start().url()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_wrong_password_is_sqlx_s_error_and_is_never_written_out() {
    let server = Postgres::start();
    let findings = Findings::gather();
    let url = server.url().replace(Postgres::PASSWORD, "wrong-guess");
    let pool: PgPool = options(1).connect_lazy(&url).unwrap();
    let finding = loop {
        assert!(matches!(pool.acquire().await, Err(Error::Database(_))));
        if let Some(finding) = findings.now(Kind::ConnectFailing) {
            break finding;
        }
    };
    assert!(finding.evidence.error.as_ref().unwrap().contains("authentication failed"));
    assert!(!format!("{finding:?}").contains("wrong-guess"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_return_on_a_dead_link_is_a_stuck_slot() -> Result<(), Error> {
    if !is_alone(&[]) {
        return Ok(());
    }
    let server = Postgres::start();
    let proxy = Proxy::start(server.port());
    let pool = impatient::<sqlx::Postgres>(&Postgres::url_at(proxy.port())).await;
    let findings = Findings::gather();
    let (transaction, line) = (pool.begin().await?, line!());
    proxy.go_silent();
    poolscope::set_threshold(Threshold::StuckSlot, TIMEOUT / 4);
    drop(transaction);
    assert_eq!((seen().counts.returning, seen().counts.held), (1, 0));

    assert!(matches!(pool.acquire().await, Err(Error::PoolTimedOut)));
    let stuck = findings.first(Kind::StuckSlot).await;
    assert_eq!(stuck.evidence.phase, Some(Phase::Returning));
    assert_site(&stuck.site, line);
    assert_eq!(findings.first(Kind::Timeout).await.cause, Some(Kind::StuckSlot));
    Ok(())
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_ping_or_connect_on_a_dead_link_is_the_cause_of_its_timeout() {
    let server = Postgres::start();
    let proxy = Proxy::start(server.port());
    let pool = impatient::<sqlx::Postgres>(&Postgres::url_at(proxy.port())).await;
    proxy.go_silent();
    for phase in [Phase::Validating, Phase::Connecting] {
        assert!(matches!(pool.acquire().await, Err(Error::PoolTimedOut)));
        until(&format!("a timeout in {phase}"), || {
            let mut all = poolscope::snapshot().findings.into_iter();
            all.find(|finding| {
                (&finding.pool, finding.cause) == (&test_name(), Some(Kind::StuckSlot))
                    && finding.evidence.phase == Some(phase)
            })
        })
        .await;
        settles_at([0, 0, 0, 0]).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_connection_that_died_while_idle_is_replaced_quietly() -> Result<(), Error> {
    let server = Postgres::start();
    let proxy = Proxy::start(server.port());
    let findings = Findings::gather();
    let pool: PgPool = options(1).connect(&Postgres::url_at(proxy.port())).await?;
    proxy.cut();
    pool.execute("SELECT 1").await?;
    assert_eq!(seen().totals.opened, 2);
    findings.assert_none();
    Ok(())
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_pool_that_outlives_its_runtime_is_reported_at_its_construction() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let server = Postgres::start();
    let findings = Findings::gather();
    let (url, short) = (server.url(), options(1).acquire_timeout(TIMEOUT * 2));
    let (pool, line): (PgPool, _) = (runtime().block_on(short.connect(&url)).unwrap(), line!());
    // It hangs, or fails its ping and connects again.
    let _ = runtime().block_on(async { pool.execute("SELECT 1").await });
    assert_site(&wait_for("the finding", || findings.now(Kind::RuntimeGone)).site, line);
}
