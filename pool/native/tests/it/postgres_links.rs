//! How PostgreSQL is reached: hosts, sockets, cancelling, and the logins that findings may make.

use poolscope::{
    Builder, Kind, Pool, Pooled,
    model::{ServerActivity, ServerView},
    postgres::{
        Postgres,
        tokio_postgres::{CancelToken, NoTls, error::SqlState},
    },
};
use poolscope_test_support::{PATIENCE, Postgres as Server, free_port, wait_until};

use crate::{
    postgres::{builder, text},
    support::{Findings, eventually, millis, started},
};

const SLEEPING: &str = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_holders_token_cancels_its_statement_over_tcp_and_over_a_unix_socket() {
    let server = Server::start();
    let (port, folder) = (server.port(), server.socket_folder().display().to_string());
    let login = format!("user=postgres password={}", Server::PASSWORD);
    for (hosts, is_unix) in [
        (format!("host={folder}/missing,127.0.0.1 port={port}"), "false"),
        (
            format!("hostaddr=127.0.0.1,127.0.0.1 port={},{port} sslmode=disable", free_port()),
            "false",
        ),
        (format!("host={folder} port={port} target_session_attrs=read-write"), "true"),
    ] {
        let manager = Postgres::new(format!("{hosts} {login}").parse().unwrap());
        let pool = Pool::builder(manager).connect().await.unwrap();
        assert_eq!(text(&pool, "inet_server_addr() IS NULL").await, is_unix);
        let conn = pool.get().await.unwrap();
        let token: CancelToken = conn.cancel_token();
        let sleep = started(conn.batch_execute("SELECT pg_sleep(600)"));
        eventually("the statement to run", || server.query(SLEEPING) == "1").await;
        token.cancel_query(NoTls).await.unwrap();
        assert_eq!(sleep.await.unwrap_err().code(), Some(&SqlState::QUERY_CANCELED));
    }

    let replica = format!("host={folder} port={port} target_session_attrs=read-only {login}");
    let connecting = Builder::<Postgres>::parse(&replica).unwrap().retry_attempts(0).connect();
    let error = connecting.await.unwrap_err().to_string();
    assert!(error.contains("not read-only"), "{error}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_check_on_return_travels_with_a_statement_or_a_commit() {
    let server = Server::start();
    let pool = builder(&server).max_size(1).connect().await.unwrap();
    // The server finishes what it has received, so the lock goes only if the check was sent.
    let locks = || server.query("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'");
    let lock = "SELECT pg_advisory_lock(1)";
    pool.execute(lock, &[]).await.unwrap();
    wait_until("the check, while this runtime stands", || locks() == "0");
    pool.task_transaction(pool.execute(lock, &[])).await.unwrap();
    wait_until("the check, while this runtime stands", || locks() == "0");
}

/// What a `long-hold` says of a new holder who runs `sql`, which may wait for ever.
async fn seen(pool: &Pool<Postgres>, server: &Server, sql: &str) -> (ServerView, Pooled<Postgres>) {
    let findings = Findings::of(pool);
    let conn = pool.get().await.unwrap();
    let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'advisory' AND pid = ";
    let is_waiting = || server.query(&format!("{waiting}{}", conn.backend_pid())) == "1";
    tokio::select! {
        done = conn.batch_execute(sql) => done.unwrap(),
        () = eventually("the statement to wait", is_waiting) => {}
    }
    conn.set_hold_threshold(millis(1));
    eventually("a long-hold", || !findings.so_far(Kind::LongHold).is_empty()).await;
    let view = findings.so_far(Kind::LongHold).remove(0).evidence.server.unwrap();
    conn.mark_long_lived();
    (view, conn)
}

/// An idle connection answers only while its runtime runs, and a flush blocks the test's thread.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_finding_logs_in_only_within_the_maximum_and_never_after_a_refusal() {
    const LOCK: &str = "SELECT pg_advisory_lock(7), 'private'";
    let server = Server::start();
    server.query("CREATE ROLE app LOGIN PASSWORD 'first'");
    server.query("ALTER SYSTEM SET log_connections = on");
    server.query("SELECT pg_reload_conf()");
    eventually("the reload", || server.query("SHOW log_connections") == "on").await;
    let side_logins = || server.log().matches("application_name=poolscope").count();
    let builder = |server| builder(server).check_timeout(PATIENCE);

    let first = builder(&server).build().unwrap();
    let (view, _locker) = seen(&first, &server, &format!("BEGIN; {LOCK}")).await;
    assert_eq!(view.activity, ServerActivity::IdleInTransaction);

    let full = builder(&server).max_size(1).build().unwrap();
    let (view, _conn) = seen(&full, &server, LOCK).await;
    assert_eq!(view.activity, ServerActivity::Running);
    assert_eq!(view.statement, "SELECT pg_advisory_lock(?), ?");

    let with_idle = builder(&server).min_size(2).max_size(2).connect().await.unwrap();
    let (view, _conn) = seen(&with_idle, &server, LOCK).await;
    assert_eq!((view.activity, side_logins()), (ServerActivity::Blocked, 0));
    with_idle.get().await.unwrap().batch_execute("SELECT 1").await.unwrap();

    let with_room = builder(&server).max_size(2).build().unwrap();
    let (view, _conn) = seen(&with_room, &server, LOCK).await;
    assert_eq!((view.activity, side_logins()), (ServerActivity::Blocked, 1));
    with_room.get().await.unwrap().batch_execute("SELECT 1").await.unwrap();

    let url = format!("postgres://app:first@127.0.0.1:{}/postgres", server.port());
    let refused = Builder::<Postgres>::parse(&url).unwrap().build().unwrap();
    let kept = refused.get().await.unwrap();
    server.query("ALTER ROLE app PASSWORD 'second'");
    refused.get().await.unwrap_err();
    drop(kept);
    let (view, _conn) = seen(&refused, &server, LOCK).await;
    let failures = server.log().matches("password authentication failed").count();
    assert_eq!((view.activity, failures), (ServerActivity::Running, 1));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn no_task_or_session_outlives_the_last_handle() {
    let server = Server::start();
    let pool = builder(&server).check_timeout(millis(500)).min_size(2).connect().await.unwrap();
    let conn = pool.get().await.unwrap();
    let sleep = started(conn.batch_execute("SELECT pg_sleep(600)"));
    eventually("the statement to run", || server.query(SLEEPING) == "1").await;
    drop(sleep);
    drop(conn);
    drop(pool);
    let tasks = tokio::runtime::Handle::current().metrics();
    eventually("all to end", || tasks.num_alive_tasks() == 0 && server.sessions() == 0).await;
}
