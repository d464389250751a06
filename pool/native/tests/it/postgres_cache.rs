//! What a statement costs in round trips, and kept statements under a changing schema.

use std::time::UNIX_EPOCH;

use futures_util::TryStreamExt;
use poolscope::{
    Builder, Pool,
    postgres::{
        Error, Postgres,
        tokio_postgres::types::{IsNull, ToSql, Type, private::BytesMut, to_sql_checked},
    },
};
use poolscope_test_support::{PgBouncer, Postgres as Server, Proxy, wait_until};

use crate::{
    postgres::{builder, text},
    support::{eventually, secs},
};

/// Of any type.
#[derive(Debug)]
struct Null;

impl ToSql for Null {
    fn to_sql(
        &self,
        _: &Type,
        _: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Send + Sync>> {
        Ok(IsNull::Yes)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

/// One connection, which is never validated.
fn single(url: &str) -> Builder<Postgres> {
    Builder::parse(url).unwrap().max_size(1).validate(false).check_timeout(secs(60))
}

/// Until the connection is ready for its next holder.
async fn round_trips<T>(
    pool: &Pool<Postgres>,
    proxy: &Proxy,
    work: impl Future<Output = T>,
) -> usize {
    let before = proxy.round_trips();
    work.await;
    eventually("the return", || pool.counts().idle == 1).await;
    proxy.round_trips() - before
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_known_statement_takes_one_round_trip_and_its_return_none() {
    const READ: &str = "SELECT count(*) FROM items WHERE id = $1";
    const WRITE: &str = "INSERT INTO items (id) VALUES ($1)";
    let server = Server::start();
    server.query("CREATE TABLE items (id int)");
    let pooler = PgBouncer::start(&server, "transaction", 2);
    // Said outright, as the end of the login that would find it out could be counted here.
    for (port, setting) in [(server.port(), ""), (pooler.port(), "?transaction_pooler=true")] {
        let proxy = Proxy::start(port);
        let pool = single(&(Server::url_at(proxy.port()) + setting)).connect().await.unwrap();
        let read = async || pool.query_one(READ, &[&1]).await.unwrap();
        let write = async || pool.execute(WRITE, &[&1]).await.unwrap();
        assert_eq!(round_trips(&pool, &proxy, read()).await, 2, "it is prepared first");
        round_trips(&pool, &proxy, write()).await;

        assert_eq!(round_trips(&pool, &proxy, read()).await, 1);
        assert_eq!(round_trips(&pool, &proxy, write()).await, 1);
        let stream = async {
            pool.query_stream(READ, &[&1]).await.unwrap().try_collect::<Vec<_>>().await.unwrap()
        };
        assert_eq!(round_trips(&pool, &proxy, stream).await, 1);
        let transaction =
            async { pool.task_transaction(pool.execute(WRITE, &[&1])).await.unwrap() };
        assert_eq!(round_trips(&pool, &proxy, transaction).await, 3);
        let held = async || pool.get().await.unwrap().batch_execute("TABLE items").await.unwrap();
        round_trips(&pool, &proxy, held()).await;
        assert_eq!(round_trips(&pool, &proxy, held()).await, 1);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_server_is_asked_about_the_session_only_for_a_reason() {
    let server = Server::start();
    server.query(
        "CREATE FUNCTION own() RETURNS int RETURN 1;
         CREATE VIEW sly AS SELECT set_config('lock_timeout', '1s', false)",
    );
    let url = format!("{}?options=-c log_statement=all", server.url());
    let pool = single(&url).connect().await.unwrap();
    let checks = || server.log().matches("pg_advisory_unlock_all").count();
    for (sql, expected) in [("SELECT now()", 1), ("SELECT own()", 5)] {
        let before = checks();
        for _ in 0..5 {
            pool.execute(sql, &[]).await.unwrap();
        }
        eventually("the return", || pool.counts().idle == 1).await;
        assert_eq!(checks() - before, expected, "{sql}");
    }
    for _ in 0..3 {
        pool.execute("TABLE sly", &[]).await.unwrap();
        assert_eq!(text(&pool, "current_setting('lock_timeout')").await, "0");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn only_the_most_recent_statements_stay_prepared() {
    let server = Server::start();
    for (size, kept) in [(3, "SELECT 19,SELECT 20,SELECT 99"), (0, "")] {
        let pool = single(&format!("{}?statement_cache={size}", server.url())).build().unwrap();
        for number in 1..=20 {
            pool.execute("SELECT 99", &[]).await.unwrap();
            pool.execute(&format!("SELECT {number}"), &[]).await.unwrap();
        }
        let sql = "SELECT coalesce(string_agg(statement, ',' ORDER BY statement), '') \
                   FROM pg_prepared_statements";
        let row = pool.get().await.unwrap().query_typed_one(sql, &[]).await.unwrap();
        assert_eq!(row.get::<_, &str>(0), kept);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_changed_schema_costs_no_error_no_wrong_value_and_no_second_write() {
    const READ: &str = "SELECT * FROM items WHERE id = $1";
    const WRITE: &str = "INSERT INTO items (id) VALUES ($1)";
    const BOTH: &str = "INSERT INTO items (id) VALUES ($1) RETURNING *";
    const MOOD: &str = "UPDATE moods SET mood = $1";
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "transaction", 2);
    let remake_type = "DROP TABLE IF EXISTS moods; DROP TYPE IF EXISTS mood; \
                       CREATE TYPE mood AS ENUM ('glad'); CREATE TABLE moods (mood mood)";
    for (url, is_joined) in
        [server.url(), pooler.url()].iter().flat_map(|it| [(it, false), (it, true)])
    {
        server.query("DROP TABLE IF EXISTS items; CREATE TABLE items (id int, size int DEFAULT 7)");
        server.query(remake_type);
        let pool = single(url).retry_attempts(0).build().unwrap();
        let round = async |id: &(dyn ToSql + Sync)| {
            let work = async {
                pool.execute(MOOD, &[&Null]).await?;
                pool.execute(WRITE, &[id]).await?;
                let written = pool.query_one(BOTH, &[id]).await?;
                let mut read = pool.query(READ, &[id]).await?;
                assert_eq!(read.len(), 2, "each write is stored once");
                Ok::<_, Error>([written, read.remove(0)])
            };
            if is_joined { pool.task_transaction(work).await } else { work.await }.unwrap()
        };
        round(&1).await;
        server.query("ALTER TABLE items ALTER size TYPE real");
        assert_eq!(round(&2).await.map(|row| row.get::<_, f32>("size")), [7.0; 2]);
        server.query("ALTER TABLE items ADD name text DEFAULT 'new'");
        assert_eq!(round(&3).await.map(|row| row.get::<_, String>("name")), ["new"; 2]);
        server.query("ALTER TABLE items ALTER id TYPE bigint");
        server.query(remake_type);
        assert_eq!(round(&4_i64).await.map(|row| row.get::<_, i64>("id")), [4; 2]);
        if *url == server.url() {
            pool.execute("DEALLOCATE ALL", &[]).await.unwrap();
            round(&5_i64).await;
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_kept_statement_that_meets_a_dead_session_is_sent_on_another() {
    const WRITE: &str = "INSERT INTO items VALUES (1)";
    let server = Server::start();
    server.query("CREATE TABLE items (id int)");
    let pool = builder(&server).max_size(1).validate(false).build().unwrap();
    pool.execute(WRITE, &[]).await.unwrap();
    eventually("the return", || pool.counts().idle == 1).await;
    // This runtime stands meanwhile, so the pool does not hear of it.
    server.query(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query ~ '^/. poolscope'",
    );
    wait_until("the session to end", || server.sessions() == 0);
    pool.execute(WRITE, &[]).await.unwrap();
    assert_eq!(server.query("SELECT count(*) FROM items"), "2");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_time_is_stored_as_given_after_its_column_gains_or_loses_a_zone() {
    const NOON: u64 = 1_719_835_200;
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "transaction", 2);
    let noon = UNIX_EPOCH + secs(NOON);
    let writes: [(_, &(dyn ToSql + Sync)); 2] = [
        ("INSERT INTO events (at) VALUES ($1)", &noon),
        ("UPDATE events SET many = $1", &vec![noon]),
    ];
    for url in [server.url(), pooler.url()] {
        server.query("DROP TABLE IF EXISTS events; CREATE TABLE events (at date, many date[])");
        let pool = single(&format!("{url}?timezone=Europe/Berlin")).build().unwrap();
        for kind in ["timestamp", "timestamptz", "timestamp"] {
            server.query(&format!(
                "TRUNCATE events; ALTER TABLE events ALTER at TYPE {kind}, ALTER many TYPE {kind}[]"
            ));
            for (sql, value) in writes {
                pool.execute(sql, &[value]).await.unwrap();
            }
            let stored = "SELECT extract(epoch FROM at)::int, extract(epoch FROM many[1])::int";
            assert_eq!(server.query(&format!("{stored} FROM events")), format!("{NOON}|{NOON}"));
        }
    }

    let proxy = Proxy::start(server.port());
    let url = format!("{}?timezone=UTC", Server::url_at(proxy.port()));
    let pool = single(&url).connect().await.unwrap();
    let write = async || pool.execute(writes[0].0, &[&noon]).await.unwrap();
    round_trips(&pool, &proxy, write()).await;
    assert_eq!(round_trips(&pool, &proxy, write()).await, 1, "in UTC the two types agree");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn behind_a_pooler_a_write_that_looks_like_a_read_never_runs_twice() {
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "transaction", 2);
    server.query(
        "CREATE TABLE runs (); CREATE FUNCTION run() RETURNS int
         BEGIN ATOMIC INSERT INTO runs DEFAULT VALUES; SELECT 1; END",
    );
    let view = |columns| format!("CREATE VIEW sly AS SELECT run(){columns}");
    let procedure =
        |mode| format!("CREATE PROCEDURE sly({mode} a int) BEGIN ATOMIC SELECT run(); END");
    for is_joined in [false, true] {
        for (sql, drop, versions) in [
            ("TABLE sly", "DROP VIEW IF EXISTS sly", [view(""), view(" AS a")]),
            ("CALL sly(1)", "DROP PROCEDURE IF EXISTS sly", [procedure("IN"), procedure("INOUT")]),
        ] {
            let pool = single(&pooler.url()).build().unwrap();
            let call = async || {
                let work = async { Ok::<_, Error>(pool.query(sql, &[]).await) };
                if is_joined { pool.task_transaction(work).await } else { work.await }.unwrap()
            };
            server.query(&format!("TRUNCATE runs; {drop}; {}", versions[0]));
            call().await.unwrap();
            server.query(&format!("{drop}; {}", versions[1]));
            let rows = call().await.unwrap();
            assert_eq!(server.query("SELECT count(*) FROM runs"), "2", "{sql}");
            assert_eq!((rows.len(), rows[0].get("a")), (1, 1), "{sql}");
            assert_eq!(call().await.unwrap().len(), 1);
            assert_eq!(server.query("SELECT count(*) FROM runs"), "3", "{sql}");
        }
    }

    // A sequence also counts the runs that are rolled back.
    server.query("DROP VIEW sly; CREATE SEQUENCE tries");
    let pool = single(&pooler.url()).build().unwrap();
    for (columns, words) in [
        ("repeat('x', 17 << 20)", "the statement has run"),
        ("1 / (nextval - nextval)", "division by zero"),
    ] {
        let view = |columns| format!("CREATE VIEW sly AS SELECT {columns} FROM nextval('tries')");
        server.query(&format!("ALTER SEQUENCE tries RESTART; {}", view("nextval".to_owned())));
        pool.execute("TABLE sly", &[]).await.unwrap();
        server.query(&format!("DROP VIEW sly; {}", view(format!("nextval, {columns}"))));
        let error = pool.execute("TABLE sly", &[]).await.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
        assert_eq!(server.query("DROP VIEW sly; SELECT last_value FROM tries"), "2", "{columns}");
    }
}
