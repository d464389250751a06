//! Keeping one borrower's session from the next, and session locks that skip.

use poolscope::{
    Builder, Kind,
    postgres::{Error, Postgres},
};
use poolscope_test_support::{PATIENCE, Postgres as Server};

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
    let mess = "CREATE TEMP TABLE notes (); LISTEN news; SELECT pg_advisory_lock(1); \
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
    let builder = builder(&server).map_manager(|it| it.on_connect("SET ROLE nobody"));
    let pool = builder.build().unwrap();
    let findings = Findings::of(&pool);
    let start = std::time::Instant::now();
    while findings.so_far(Kind::ConnectFailing).is_empty() && start.elapsed() < PATIENCE {
        pool.get().await.unwrap_err();
    }
    let finding = findings.so_far(Kind::ConnectFailing).remove(0);
    assert!(finding.message.contains("`on_connect` failed"), "{finding}");
    assert!(finding.advice.contains("mend that hook"), "{finding}");
}
