//! The PostgreSQL driver: what it does on return, and what it asks the server.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

use poolscope::{
    Builder, ChangedSession, Kind, Pool,
    model::ServerActivity,
    postgres::{
        Error, Postgres,
        tokio_postgres::{
            Socket,
            tls::{MakeTlsConnect, NoTls, NoTlsStream},
        },
    },
};
use poolscope_test_support::Postgres as Server;

use crate::support::{Findings, eventually, here, millis, secs, started, take};

/// Checks get time to spare, as a loaded machine must not cost a connection.
pub(crate) fn builder(server: &Server) -> Builder<Postgres> {
    Builder::parse(&server.url()).unwrap().check_timeout(secs(60))
}

pub(crate) async fn text(pool: &Pool<Postgres>, sql: &str) -> String {
    pool.query_one(&format!("SELECT ({sql})::text"), &[]).await.unwrap().get(0)
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_total_agrees_with_the_server_and_errors_give_the_reason_without_the_password() {
    let server = Server::start();
    let pool = builder(&server).min_size(3).max_size(5).connect().await.unwrap();
    assert_eq!((pool.counts().total, server.sessions()), (3, 3));
    drop(take(&pool, 5).await);
    assert_eq!((pool.counts().total, server.sessions()), (5, 5));
    let error = pool.execute("SELECT * FROM missing", &[]).await.unwrap_err();
    assert!(error.to_string().contains("\"missing\" does not exist"), "{error}");
    assert!(pool.execute("SELECT '\0'", &[]).await.is_err());
    assert_eq!(pool.counts().total, 5, "an ordinary error costs no connection");
    pool.close().await.unwrap();
    eventually("the sessions to end", || server.sessions() == 0).await;

    let url = server.url().replace(Server::PASSWORD, "wrong-horse");
    let pool = Builder::<Postgres>::parse(&url).unwrap().retry_delay(secs(3600)).build().unwrap();
    let error = pool.get().await.unwrap_err();
    let shown = format!("{error} {error:?} {pool:?}");
    assert!(matches!(error, Error::Connect(_)), "a wrong password is not retried: {error}");
    assert!(
        shown.contains("password authentication failed") && !shown.contains("horse"),
        "{shown}"
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn connections_go_through_the_tls_that_is_brought() {
    #[derive(Clone, Default)]
    struct Counting(Arc<AtomicUsize>);
    impl MakeTlsConnect<Socket> for Counting {
        type Stream = NoTlsStream;
        type TlsConnect = NoTls;
        type Error = io::Error;

        fn make_tls_connect(&mut self, _: &str) -> io::Result<NoTls> {
            self.0.fetch_add(1, SeqCst);
            Ok(NoTls)
        }
    }

    let (server, tls) = (Server::start(), Counting::default());
    builder(&server).map_manager(|it| it.tls(tls.clone())).connect().await.unwrap();
    assert_eq!(tls.0.load(SeqCst), 1);
    let required = Builder::<Postgres>::parse(&format!("{}?sslmode=require", server.url()));
    let error = required.unwrap().connect().await.unwrap_err();
    assert!(error.to_string().contains("TLS"), "{error}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_open_a_failed_and_a_half_begun_transaction_are_rolled_back_and_reported() {
    let server = Server::start();
    server.query("CREATE TABLE items (id int)");
    let pool = builder(&server).max_size(1).connect().await.unwrap();
    let (findings, pid) = (Findings::of(&pool), text(&pool, "pg_backend_pid()").await);

    let mut conn = pool.get().await.unwrap();
    conn.transaction().await.unwrap().execute("INSERT INTO items VALUES (0)", &[]).await.unwrap();
    drop(conn);
    assert_eq!(text(&pool, "SELECT count(*) FROM items").await, "0");
    assert_eq!(findings.so_far(Kind::DirtyReturn), [], "the driver's own guard rolled back");

    let (conn, open) = (pool.get().await.unwrap(), here!());
    conn.batch_execute("BEGIN; INSERT INTO items VALUES (1); SET search_path = ''").await.unwrap();
    drop(conn);
    let (conn, failed) = (pool.get().await.unwrap(), here!());
    conn.batch_execute("BEGIN; SELECT 1 / 0").await.unwrap_err();
    drop(conn);
    let (conn, cancelled) = (pool.get().await.unwrap(), here!());
    drop(started(conn.batch_execute("BEGIN")));
    drop(conn);

    pool.execute("INSERT INTO items VALUES (2)", &[]).await.unwrap();
    assert_eq!(server.query("SELECT id FROM items"), "2");
    assert_eq!(text(&pool, "pg_backend_pid()").await, pid);
    for site in [open, failed, cancelled] {
        findings.wait_for(Kind::DirtyReturn, &site).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_changed_session_is_closed_by_default_and_kept_by_choice() {
    let server = Server::start();
    server.query("CREATE ROLE tenant");
    let setup = |manager: Postgres| manager.on_connect("SET search_path = app");
    let pool = builder(&server).map_manager(setup).max_size(1).build().unwrap();
    for (change, is_kept) in [
        ("SET ROLE tenant", false),
        ("SET SESSION AUTHORIZATION tenant", false),
        ("SELECT set_config('search_path', 'other', false)", false),
        ("SET TIME ZONE 'Asia/Tokyo'", false),
        ("RESET search_path", false),
        ("SET ROLE tenant; RESET ROLE", true),
        ("BEGIN; SET LOCAL ROLE tenant; COMMIT", true),
    ] {
        let conn = pool.get().await.unwrap();
        let pid = conn.backend_pid();
        conn.batch_execute(change).await.unwrap();
        drop(conn);
        assert_eq!(pool.get().await.unwrap().backend_pid() == pid, is_kept, "{change}");
        let state = text(&pool, "current_user || current_setting('search_path')").await;
        assert_eq!(state, "postgresapp");
    }

    let pid = text(&pool, "pg_backend_pid()").await;
    server.query("ALTER SYSTEM SET lock_timeout = '1h'");
    server.query("SELECT pg_reload_conf()");
    while text(&pool, "current_setting('lock_timeout')").await != "1h" {}
    assert_eq!(text(&pool, "pg_backend_pid()").await, pid, "the server's change is no holder's");

    let pool = builder(&server).max_size(1).changed_session(ChangedSession::Keep).build().unwrap();
    pool.execute("SET ROLE tenant", &[]).await.unwrap();
    assert_eq!(text(&pool, "current_user").await, "tenant");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_long_hold_says_what_the_server_sees_and_who_blocks_it() {
    let server = Server::start();
    server.query("CREATE TABLE items AS SELECT 'old' AS name");
    let pool = builder(&server).build().unwrap();
    let findings = Findings::of(&pool);
    let (locker, locker_site) = (pool.get().await.unwrap(), here!());
    let (blocked, blocked_site) = (pool.get().await.unwrap(), here!());
    let (sleeper, sleeper_site) = (pool.get().await.unwrap(), here!());
    locker.batch_execute("BEGIN; UPDATE items SET name = 'private'").await.unwrap();
    let _update = started(blocked.batch_execute("DELETE FROM items"));
    let _sleep = started(sleeper.batch_execute("SELECT pg_sleep(600)"));
    let waiting =
        "SELECT count(*) FROM pg_stat_activity WHERE wait_event IN ('PgSleep', 'transactionid')";
    eventually("the statements to wait", || server.query(waiting) == "2").await;
    assert_eq!(server.sessions(), 3, "no side connection until a finding needs one");

    let view = async |conn: &poolscope::Pooled<Postgres>, site| {
        conn.set_hold_threshold(millis(1));
        findings.wait_for(Kind::LongHold, site).await.evidence.server.unwrap()
    };
    let seen = view(&locker, &locker_site).await;
    assert_eq!(seen.activity, ServerActivity::IdleInTransaction);
    assert_eq!(seen.statement, "BEGIN; UPDATE items SET name = ?");
    let seen = view(&blocked, &blocked_site).await;
    assert_eq!(
        (seen.activity, seen.blocked_by_sites),
        (ServerActivity::Blocked, vec![locker_site.clone()])
    );
    assert_eq!(view(&sleeper, &sleeper_site).await.activity, ServerActivity::Running);
    let statement = |site: &_| {
        let finding =
            findings.so_far(Kind::LongHold).into_iter().rfind(|it| it.site == *site).unwrap();
        finding.evidence.statement.map(|it| (it.text, it.running, it.in_transaction))
    };
    assert_eq!(
        statement(&locker_site),
        Some(("BEGIN; UPDATE items SET name = ?".into(), false, true))
    );
    assert_eq!(statement(&sleeper_site), Some(("SELECT pg_sleep(?)".into(), true, false)));
    eventually("the side connections to end", || server.sessions() == 3).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn reclaiming_ends_the_old_session_so_that_its_locks_go() {
    let server = Server::start();
    server.query("CREATE TABLE items (id int)");
    let pool = builder(&server).max_size(2).reclaim_after(millis(100)).reclaim_above(100);
    let pool = pool.build().unwrap();
    let findings = Findings::of(&pool);
    let (abandoned, site) = (pool.get().await.unwrap(), here!());
    abandoned.batch_execute("BEGIN; LOCK items; INSERT INTO items VALUES (1)").await.unwrap();
    // A busy server process does not notice that its client has gone.
    let sleep = started(abandoned.batch_execute("SELECT pg_sleep(600)"));
    let running = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    eventually("the statement to run", || server.query(running) == "1").await;

    let next = pool.get().await.unwrap();
    next.mark_long_lived();
    assert!(next.query("SELECT * FROM items", &[]).await.unwrap().is_empty());
    assert!(sleep.await.is_err() && abandoned.batch_execute("COMMIT").await.is_err());
    findings.wait_for(Kind::NeverReturned, &site).await;
    assert_ne!(pool.get().await.unwrap().backend_pid(), abandoned.backend_pid());
}
