//! Keeping one borrower's session from the next, and session locks that skip.

use poolscope::{
    Builder, ChangedSession, Kind,
    postgres::{Error, Postgres},
};
use poolscope_test_support::{PATIENCE, PgBouncer, Postgres as Server};

use crate::{
    postgres::{builder, text},
    sqlite::{cancel, stall},
    support::{Findings, eventually, here, secs},
};

const TENANT: &str = "coalesce(current_setting('app.tenant', true), '')";

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_watched_setting_does_not_reach_the_next_borrower() {
    let server = Server::start();
    let url = format!("{}?watch=app.tenant,WORK_MEM&max_size=1", server.url());
    let pool = Builder::<Postgres>::parse(&url).unwrap().check_timeout(secs(60)).build().unwrap();
    let findings = Findings::of(&pool);
    for (change, is_kept) in [
        ("BEGIN; SET LOCAL app.tenant = 'a'; COMMIT", true),
        ("SET app.tenant = 'a'", false),
        ("SELECT set_config('app.tenant', 'a', false)", false),
        ("SET work_mem = '9MB'", false),
    ] {
        let (conn, site) = (pool.get().await.unwrap(), here!());
        let pid = conn.backend_pid();
        conn.batch_execute(change).await.unwrap();
        drop(conn);
        assert_eq!(text(&pool, TENANT).await, "");
        assert_eq!(pool.get().await.unwrap().backend_pid() == pid, is_kept, "{change}");
        if !is_kept {
            findings.wait_for(Kind::DirtyReturn, &site).await;
        }
    }
    let error = builder(&server).map_manager(|it| it.watch("it's")).connect().await.unwrap_err();
    assert!(error.to_string().contains("parameter \"it's\""), "{error}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn no_setting_that_the_server_reports_reaches_the_next_borrower() {
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "transaction", 1);
    // PgBouncer puts back only what the next client has asked for.
    let behind = pooler.url() + "?application_name=ours";
    for url in [server.url(), server.url() + "?reset_on_return=true", behind.clone()] {
        let builder = Builder::<Postgres>::parse(&url).unwrap().check_timeout(secs(60));
        let pool = builder.max_size(1).build().unwrap();
        let findings = Findings::of(&pool);
        for (name, value) in [
            ("client_encoding", "LATIN1"),
            ("DateStyle", "German"),
            ("TimeZone", "Asia/Tokyo"),
            ("standard_conforming_strings", "off"),
            ("application_name", "other"),
            ("IntervalStyle", "iso_8601"),
        ] {
            // PgBouncer 1.18 leaves this one in the server's session, where no client can undo it.
            if name == "IntervalStyle" && url == behind {
                continue;
            }
            let state = format!("current_setting('{name}') || length('é')");
            let before = text(&pool, &state).await;
            let (conn, site) = (pool.get().await.unwrap(), here!());
            conn.batch_execute(&format!("DO $$BEGIN SET {name} = '{value}'; END$$")).await.unwrap();
            drop(conn);
            assert_eq!(text(&pool, &state).await, before, "{name} at {url}");
            if url == server.url() {
                findings.wait_for(Kind::DirtyReturn, &site).await;
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn the_logins_time_zone_outlasts_a_reset_behind_a_proxy() {
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "session", 4);
    for care in ["reset_on_return=true", "reset_on_return=false"] {
        let url = format!("{}?timezone=Asia/Tokyo&{care}", pooler.url());
        let pool = Builder::<Postgres>::parse(&url).unwrap().max_size(1).build().unwrap();
        pool.get().await.unwrap().batch_execute("RESET ALL").await.unwrap();
        assert_eq!(text(&pool, "current_setting('TimeZone')").await, "Asia/Tokyo", "{care}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_kept_session_gets_its_encoding_back_and_a_reload_is_nobodys_fault() {
    let server = Server::start();
    let pool = builder(&server).max_size(1).changed_session(ChangedSession::Keep).build().unwrap();
    let change = "SET client_encoding = 'LATIN1'; SET application_name = 'kept'";
    pool.get().await.unwrap().batch_execute(change).await.unwrap();
    assert_eq!(text(&pool, "current_setting('application_name') || length('é')").await, "kept1");

    let pool = builder(&server).max_size(1).build().unwrap();
    let pid = text(&pool, "pg_backend_pid()").await;
    let undone = "SET DateStyle = 'German'; RESET DateStyle";
    pool.get().await.unwrap().batch_execute(undone).await.unwrap();
    server.query("ALTER SYSTEM SET IntervalStyle = 'iso_8601'");
    server.query("SELECT pg_reload_conf()");
    let reload =
        async { while text(&pool, "current_setting('IntervalStyle')").await != "iso_8601" {} };
    tokio::time::timeout(PATIENCE, reload).await.unwrap();
    assert_eq!(text(&pool, "pg_backend_pid()").await, pid);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_reset_leaves_nothing_of_a_borrower_and_keeps_the_connection() {
    let server = Server::start();
    server.query("CREATE ROLE tenant");
    let setup = |it: Postgres| it.reset_on_return(true).on_connect("SET search_path = app");
    let pool = builder(&server).max_size(1).map_manager(setup).build().unwrap();
    let findings = Findings::of(&pool);
    let state = format!(
        "concat_ws(' ', pg_backend_pid(), current_user, current_setting('search_path'), {TENANT}, \
         to_regclass('notes'), (SELECT count(*) FROM pg_listening_channels()), \
         (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'), \
         (SELECT count(*) FROM pg_cursors WHERE is_holdable), \
         (SELECT count(*) FROM pg_prepared_statements WHERE from_sql))"
    );
    let new = text(&pool, &state).await;
    assert!(new.ends_with(" postgres app  0 0 0 0"), "{new}");
    let mess = "CREATE TEMP TABLE notes (); SELECT pg_advisory_lock(1); \
                DO $$BEGIN LISTEN news; END$$; \
                DECLARE rows CURSOR WITH HOLD FOR SELECT 1; PREPARE \"Own\" AS SELECT 1; \
                SET app.tenant = 'a'; SET search_path = other; SET ROLE tenant";
    pool.get().await.unwrap().batch_execute(mess).await.unwrap();
    assert_eq!(text(&pool, &state).await, new);
    assert_eq!(findings.so_far(Kind::DirtyReturn), []);

    let conn = pool.get().await.unwrap();
    conn.batch_execute(mess).await.unwrap();
    conn.batch_execute("BEGIN; SELECT 1 / 0").await.unwrap_err();
    drop(conn);
    assert_eq!(text(&pool, &state).await, new);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn listen_is_refused_with_the_reason() {
    let server = Server::start();
    let pool = builder(&server).max_size(1).build().unwrap();
    let at_login = builder(&server).map_manager(|it| it.on_connect("LISTEN news"));
    let mut errors = vec![
        pool.execute("/* a */ Listen \"news\"", &[]).await.unwrap_err(),
        at_login.connect().await.unwrap_err(),
    ];
    let conn = pool.get().await.unwrap();
    for sql in ["LISTEN news", "SELECT ';';; listen news; PREPARE a AS SELECT"] {
        errors.push(conn.batch_execute(sql).await.unwrap_err().into());
    }
    for error in errors {
        assert!(error.to_string().contains("delivers no notifications"), "{error}");
    }
    conn.batch_execute("UNLISTEN *; NOTIFY listen, '; LISTEN news'").await.unwrap();
    assert!(conn.query("SELECT pg_listening_channels()", &[]).await.unwrap().is_empty());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_job_is_skipped_while_its_lock_is_taken() {
    let server = Server::start();
    let pool = builder(&server).build().unwrap();
    let locks = || server.query("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'");
    let job = async || pool.try_with_session_lock((1, 1), async |_| Ok::<_, Error>(locks())).await;

    let rivals = pool.try_with_session_lock((1, 1), async |_| {
        Ok::<_, Error>([job().await?, pool.task_transaction(job()).await?])
    });
    assert_eq!((rivals.await.unwrap(), locks()), (Some([None, None]), "0".into()));
    assert_eq!(job().await.unwrap().unwrap(), "1");

    let after_it = pool.task_transaction(async { job().await.map(|_| locks()) });
    assert_eq!((after_it.await.unwrap(), locks()), ("1".into(), "0".into()));
    cancel(|signal| pool.try_with_session_lock((1, 1), async |_| stall::<Error>(signal).await))
        .await;
    eventually("the lock to go", || locks() == "0").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_failing_set_up_is_not_taken_for_a_failing_login() {
    let server = Server::start();
    let builder = builder(&server).map_manager(|it| it.on_connect("SET work_mem = 'hunter2'"));
    let pool = builder.build().unwrap();
    let findings = Findings::of(&pool);
    let start = std::time::Instant::now();
    while findings.so_far(Kind::ConnectFailing).is_empty() && start.elapsed() < PATIENCE {
        let error = pool.get().await.unwrap_err();
        assert!(!format!("{error} {error:?}").contains("hunter2"), "{error:?}");
    }
    let finding = findings.so_far(Kind::ConnectFailing).remove(0);
    assert!(finding.message.contains("`on_connect` failed"), "{finding}");
    assert!(finding.message.ends_with(r#"parameter "work_mem": ***"#), "{finding}");
    assert!(finding.advice.contains("mend that hook"), "{finding}");
}
