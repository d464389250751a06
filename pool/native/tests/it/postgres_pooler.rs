//! Behind PgBouncer, beside other clients.

use futures_util::{
    SinkExt,
    future::{join_all, try_join_all},
};
use poolscope::{
    Builder, Kind, Pool,
    model::ServerActivity,
    postgres::{
        Error, Postgres,
        tokio_postgres::{self, Client, NoTls},
    },
};
use poolscope_test_support::{PATIENCE, PgBouncer, Postgres as Server};
use tokio::time::timeout;

use crate::{
    postgres::text,
    support::{Findings, eventually, here, millis, secs, started},
};

const LOCKS: &str = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'";
const SLEEPING: &str = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";

fn behind(pooler: &PgBouncer) -> Builder<Postgres> {
    Builder::parse(&pooler.url()).unwrap().check_timeout(secs(60))
}

async fn stranger(pooler: &PgBouncer) -> Client {
    let (client, driver) = tokio_postgres::connect(&pooler.url(), NoTls).await.unwrap();
    tokio::spawn(driver);
    client
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn statements_transactions_and_their_locks_work_whichever_session_they_reach() {
    let server = Server::start();
    server.query("CREATE TYPE mood AS ENUM ('glad'); CREATE TABLE tally AS SELECT 0 AS n");
    let pooler = PgBouncer::start(&server, "transaction", 3);
    let pool = behind(&pooler).max_size(8).acquire_timeout(None).build().unwrap();
    let round = async |pool: Pool<Postgres>, number: i32| {
        let row = pool.query_one("SELECT $1::int, 'glad'::mood", &[&number]).await?;
        assert_eq!((row.get(0), row.columns()[1].type_().name()), (number, "mood"));

        let conn = pool.get().await?;
        let kept = conn.prepare("SELECT repeat('ab', $1) FROM generate_series(1, 50)").await?;
        for _ in 0..2 {
            let rows = conn.query(&kept, &[&number]).await?;
            assert_eq!(rows[49].get::<_, &str>(0), "ab".repeat(number as usize));
        }
        assert!(conn.query("SELECT * FROM missing", &[]).await.is_err());
        assert!(conn.query("SELECT 1 / $1::int", &[&0]).await.is_err());
        drop(conn);

        pool.with_locks([(1, 1)], async |tx| {
            let n: i32 = tx.query_one("SELECT n FROM tally", &[]).await?.get(0);
            Ok::<_, Error>(tx.execute("UPDATE tally SET n = $1", &[&(n + 1)]).await?)
        })
        .await
    };
    let tasks = (0..400).map(|number| tokio::spawn(round(pool.clone(), number)));
    assert!(join_all(tasks).await.into_iter().all(|task| task.unwrap().unwrap() == 1));
    assert_eq!(server.query("SELECT n FROM tally"), "400");
    assert_eq!(
        text(&pool, "SELECT count(*) FROM pg_prepared_statements WHERE name <> ''").await,
        "0"
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn copies_portals_and_kept_statements_work_and_are_never_misread() {
    let server = Server::start();
    server.query("CREATE TABLE items (id int)");
    let pooler = PgBouncer::start(&server, "transaction", 2);
    let mut conn = behind(&pooler).build().unwrap().get().await.unwrap().detach();

    let mut sink = Box::pin(conn.copy_in("COPY items FROM STDIN").await.unwrap());
    sink.send(&b"1\n2\n3\n"[..]).await.unwrap();
    assert_eq!(sink.as_mut().finish().await.unwrap(), 3);

    let kept = conn.prepare("SELECT id FROM items ORDER BY id").await.unwrap();
    let transaction = conn.transaction().await.unwrap();
    let portal = transaction.bind(&kept, &[]).await.unwrap();
    assert_eq!(transaction.query_portal(&portal, 2).await.unwrap().len(), 2);
    transaction.execute("SELECT 1", &[]).await.unwrap();
    assert_eq!(transaction.query_portal(&portal, 2).await.unwrap()[0].get::<_, i32>(0), 3);
    transaction.commit().await.unwrap();

    server.query("ALTER TABLE items ALTER id TYPE real");
    let error = Error::from(conn.query(&kept, &[]).await.unwrap_err());
    assert!(error.to_string().contains("its columns have changed"), "{error}");
    assert_eq!(conn.query("TABLE items", &[]).await.unwrap().len(), 3);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_long_statement_right_behind_a_short_one_keeps_its_session() {
    const LENGTH: &str = "SELECT length($1::text)";
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "transaction", 2);
    // With a second session open, one that is given away is not the next to be given out.
    let others = [stranger(&pooler).await, stranger(&pooler).await];
    for sql in ["BEGIN", "COMMIT"] {
        try_join_all(others.iter().map(|it| it.batch_execute(sql))).await.unwrap();
    }
    let conn = behind(&pooler).build().unwrap().get().await.unwrap();
    let length = conn.prepare(LENGTH).await.unwrap();
    let sizes = [1, 4 << 20].repeat(5);
    let measure = async |size: &i32| {
        let row = conn.query_one(&length, &[&"x".repeat(*size as usize)]).await;
        row.unwrap().get::<_, i32>(0)
    };
    let measured = timeout(PATIENCE, join_all(sizes.iter().map(measure))).await;
    assert_eq!(measured.unwrap(), sizes, "{}", pooler.log());
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn what_needs_a_session_is_refused_and_another_clients_is_left_alone() {
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "transaction", 1);
    let other = stranger(&pooler).await;
    other.batch_execute("SELECT pg_advisory_lock(9); SET lock_timeout = '9s'").await.unwrap();
    let pool = behind(&pooler).max_size(1).connect().await.unwrap();
    let findings = Findings::of(&pool);

    let mut refusals = Vec::new();
    for sql in ["SET app.tenant = 1", "SELECT pg_advisory_unlock_all()", "LISTEN a", "DISCARD ALL"]
    {
        refusals.push(pool.execute(sql, &[]).await.unwrap_err());
        refusals.push(pool.get().await.unwrap().batch_execute(sql).await.unwrap_err().into());
    }
    let work = async |_: &mut _| Ok::<_, Error>(());
    refusals.push(pool.with_session_lock((1, 1), work).await.unwrap_err());
    refusals.push(pool.try_with_session_lock((1, 1), work).await.unwrap_err());
    let setups: [fn(Postgres) -> Postgres; 3] =
        [|it| it.on_connect("SET a.b = 1"), |it| it.watch("a.b"), |it| it.reset_on_return(true)];
    for setup in setups {
        let builder = behind(&pooler).retry_delay(secs(3600)).map_manager(setup);
        refusals.push(builder.connect().await.unwrap_err());
    }
    for error in refusals {
        assert!(error.to_string().contains("cannot work behind a pooler"), "{error}");
    }

    let inside = pool.task_transaction(async {
        pool.execute("SET LOCAL app.tenant = 1", &[]).await?;
        pool.with_session_lock((1, 1), async |_| Ok::<_, Error>(server.query(LOCKS))).await
    });
    assert_eq!(inside.await.unwrap(), "2");
    let (conn, open) = (pool.get().await.unwrap(), here!());
    drop(started(conn.batch_execute("BEGIN; SELECT pg_advisory_xact_lock(1)")));
    drop(conn);
    assert_eq!(text(&pool, "current_setting('lock_timeout')").await, "9s");
    assert_eq!(server.query(LOCKS), "1");
    findings.wait_for(Kind::DirtyReturn, &open).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn reclaiming_stops_our_own_statement_and_never_another_clients() {
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "transaction", 1);
    let other = stranger(&pooler).await;
    let reclaiming = || {
        behind(&pooler).validate(false).max_size(2).reclaim_after(millis(100)).reclaim_above(100)
    };

    // The only session is the one that answered our login, and now it works for the other client.
    let pool = reclaiming().min_size(2).connect().await.unwrap();
    let findings = Findings::of(&pool);
    let (abandoned, site) = (pool.get().await.unwrap(), here!());
    other.batch_execute("BEGIN; SELECT 'theirs'").await.unwrap();
    abandoned.set_hold_threshold(millis(1));
    let seen = findings.wait_for(Kind::LongHold, &site).await.evidence.server.unwrap();
    assert_eq!((seen.activity, &*seen.statement), (ServerActivity::Idle, ""));
    let next = pool.get().await.unwrap();
    next.mark_long_lived();
    eventually("the reclaim", || abandoned.is_closed() && pool.counts().closing == 0).await;
    other.batch_execute("COMMIT").await.unwrap();

    let pool = reclaiming().min_size(2).connect().await.unwrap();
    let abandoned = pool.get().await.unwrap();
    let sleep = started(abandoned.batch_execute("SELECT pg_sleep(600)"));
    eventually("the statement to run", || server.query(SLEEPING) == "1").await;
    let next = pool.get().await.unwrap();
    next.mark_long_lived();
    assert!(sleep.await.is_err());
    eventually("the statement to stop", || server.query(SLEEPING) == "0").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_pooler_in_session_mode_is_told_from_one_that_shares_whatever_its_size() {
    let server = Server::start();
    for (mode, sessions) in [("session", 1), ("session", 4), ("transaction", 2), ("transaction", 4)]
    {
        let pooler = PgBouncer::start(&server, mode, sessions);
        let others = join_all((0..sessions).map(|_| stranger(&pooler))).await;
        join_all(others.iter().map(|it| it.batch_execute("SELECT pg_sleep(0.1)"))).await;
        drop(others);

        let builder = behind(&pooler).max_size(1).retry_delay(secs(3600));
        let pool = builder.map_manager(|it| it.on_connect("SET app.tenant = 7")).connect().await;
        if mode == "transaction" {
            assert!(pool.unwrap_err().to_string().contains("cannot work behind a pooler"));
            continue;
        }
        let pool = pool.unwrap();
        assert_eq!(text(&pool, "current_setting('app.tenant')").await, "7");
        let locks = pool.with_session_lock((1, 1), async |_| Ok::<_, Error>(server.query(LOCKS)));
        assert_eq!(locks.await.unwrap(), "1");
        pool.get().await.unwrap().batch_execute("PREPARE a AS SELECT; UNLISTEN a").await.unwrap();
        pool.close().await.unwrap();
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn the_setting_overrules_what_the_login_shows() {
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "session", 2);
    let lock = async |url: String| {
        let pool = Builder::<Postgres>::parse(&url)?.retry_delay(secs(3600)).connect().await?;
        pool.with_session_lock((1, 1), async |_| Ok::<_, Error>(server.query(LOCKS))).await
    };
    assert_eq!(lock(pooler.url() + "?transaction_pooler=false").await.unwrap(), "1");
    assert!(matches!(lock(server.url() + "?pgbouncer=true").await, Err(Error::Config(_))));

    for url in [pooler.url() + "?password=wrong", pooler.url() + "?search_path=a"] {
        let error = lock(url).await.unwrap_err();
        assert!(matches!(error, Error::Connect(_)), "it is not retried: {error}");
    }
}
