//! `COPY` in all its endings, after each of which every request must still get its own reply.

use std::{io::Cursor, pin::pin};

use futures_util::{FutureExt, SinkExt, TryStreamExt, future::try_join3};
use poolscope::{
    Builder, Pool,
    postgres::{
        Error, Postgres,
        tokio_postgres::{self, Client, ToStatement, error::SqlState},
    },
};
use poolscope_test_support::{PATIENCE, PgBouncer, Postgres as Server, Proxy};

use self::CopyEnding::*;
use crate::{postgres::text, support::eventually};

const INTO_ITEMS: &str = "COPY items FROM STDIN";

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum CopyEnding {
    Finished,
    /// With one statement queued before it and one behind.
    FinishedInAPipeline,
    /// Before the server asks for data.
    Refused,
    /// After the server has asked for data, and before it reads any.
    RefusedByATrigger,
    BadRow,
    SinkDropped,
    /// Before the server's first answer.
    Cancelled,
    /// `copy_in` with a statement of another kind, which runs.
    NotACopy,
    /// Through calls that have no data to give.
    Executed,
    InABatch,
    ReadToItsEnd,
    ReadInPart,
    FailsWhileRead,
}

impl CopyEnding {
    pub(crate) const ALL: [Self; 13] = [
        Finished,
        FinishedInAPipeline,
        Refused,
        RefusedByATrigger,
        BadRow,
        SinkDropped,
        Cancelled,
        NotACopy,
        Executed,
        InABatch,
        ReadToItsEnd,
        ReadInPart,
        FailsWhileRead,
    ];

    /// What is needed beside the table `items`.
    pub(crate) const SCHEMA: &str = "
        CREATE TABLE closed (id int);
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN RAISE 'no'; END$$;
        CREATE TRIGGER refuse BEFORE INSERT ON closed EXECUTE FUNCTION refuse()";

    pub(crate) fn stores(self) -> bool {
        matches!(self, Finished | FinishedInAPipeline | NotACopy | ReadToItsEnd)
    }

    pub(crate) fn reports_success(self) -> bool {
        matches!(self, Finished | FinishedInAPipeline | ReadToItsEnd)
    }

    /// Whether it fails the transaction that it is in.
    pub(crate) fn aborts(self) -> bool {
        !self.stores() && self != ReadInPart
    }

    /// Says whether the driver reported that `id` is written.
    pub(crate) async fn run(self, client: &Client, id: i32) -> bool {
        let (row, insert) = (format!("{id}\n"), format!("INSERT INTO items VALUES ({id})"));
        let ending = async {
            match self {
                Finished => load(client, INTO_ITEMS, row).await?,
                Refused => load(client, "COPY nowhere FROM STDIN", row).await?,
                RefusedByATrigger => load(client, "/**/;copy closed (id) from stdin", row).await?,
                BadRow => load(client, INTO_ITEMS, row + &"bad\n".repeat(10_000)).await?,
                NotACopy => load(client, &*insert, row).await?,
                Executed => drop(client.execute(INTO_ITEMS, &[]).await?),
                InABatch => client.batch_execute(&format!("{insert}; {INTO_ITEMS}")).await?,
                ReadToItsEnd => read(client, &format!("{insert} RETURNING id")).await?,
                FailsWhileRead => read(client, "SELECT 1 / generate_series(-9, 0)").await?,
                FinishedInAPipeline => {
                    let (copy, echo) = (client.prepare(INTO_ITEMS).await?, "SELECT $1::int");
                    let echo = client.prepare(echo).await?;
                    let echo = async |number: i32| client.query_one(&echo, &[&number]).await;
                    let (before, (), behind) =
                        try_join3(echo(1), load(client, &copy, row), echo(2)).await?;
                    assert_eq!((before.get(0), behind.get(0)), (1, 2));
                }
                SinkDropped => {
                    pin!(client.copy_in(INTO_ITEMS).await?).send(Cursor::new(row)).await?;
                    return Ok(false);
                }
                Cancelled => {
                    let statement = client.prepare(INTO_ITEMS).await?;
                    client.copy_in::<_, &[u8]>(&statement).now_or_never();
                    return Ok(false);
                }
                ReadInPart => {
                    let rows = client.copy_out("COPY (SELECT generate_series(1, 5000)) TO STDOUT");
                    pin!(rows.await?).try_next().await?;
                    return Ok(false);
                }
            }
            Ok::<_, tokio_postgres::Error>(true)
        };
        ending.await.unwrap_or(false)
    }
}

async fn load(
    client: &Client,
    sql: &(impl ToStatement + ?Sized),
    rows: String,
) -> Result<(), tokio_postgres::Error> {
    let mut sink = pin!(client.copy_in(sql).await?);
    sink.send(Cursor::new(rows)).await?;
    sink.finish().await.map(drop)
}

async fn read(client: &Client, query: &str) -> Result<(), tokio_postgres::Error> {
    let rows = client.copy_out(&format!("COPY ({query}) TO STDOUT")).await?;
    rows.try_for_each(async |_| Ok(())).await
}

fn single(url: &str) -> Pool<Postgres> {
    let builder = Builder::<Postgres>::parse(url).unwrap().check_timeout(PATIENCE);
    builder.max_size(1).validate(false).build().unwrap()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn after_any_ending_the_holder_and_the_next_borrower_get_their_own_replies() {
    const FAILING: &str = "INSERT INTO items VALUES (0)";
    let server = Server::start();
    server.query("CREATE TABLE items (id int PRIMARY KEY); INSERT INTO items VALUES (0)");
    server.query(CopyEnding::SCHEMA);
    let pooler = PgBouncer::start(&server, "transaction", 2);
    let mut id = 0;
    for url in [server.url(), pooler.url()] {
        let pool = single(&url);
        let pid = pool.get().await.unwrap().backend_pid();
        for (round, ending) in CopyEnding::ALL.repeat(6).into_iter().enumerate() {
            id += 1;
            let conn = pool.get().await.unwrap();
            assert_eq!(ending.run(&conn, id).await, ending.reports_success(), "{ending:?}");
            if (round / CopyEnding::ALL.len()).is_multiple_of(2) {
                let (good, bad) =
                    tokio::join!(conn.batch_execute("SELECT 1"), conn.batch_execute(FAILING));
                assert!(good.is_ok() && bad.is_err(), "{ending:?} at {url}: {good:?} {bad:?}");
            }
            drop(conn);
            let error = pool.get().await.unwrap().batch_execute(FAILING).await.unwrap_err();
            assert_eq!(error.code(), Some(&SqlState::UNIQUE_VIOLATION), "{ending:?}: {error}");
            let stored = pool.query("SELECT FROM items WHERE id = $1", &[&id]).await.unwrap();
            assert_eq!(stored.len() == 1, ending.stores(), "{ending:?} at {url}");
        }
        assert_eq!(pool.get().await.unwrap().backend_pid(), pid, "no ending costs the connection");
    }
    assert!(!pooler.log().contains("WARNING"), "{}", pooler.log());
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_copy_whose_commit_fails_reports_that() {
    let server = Server::start();
    server.query("CREATE TABLE items (id int UNIQUE INITIALLY DEFERRED)");
    let pooler = PgBouncer::start(&server, "transaction", 2);
    for url in [server.url(), pooler.url()] {
        let conn = single(&url).get().await.unwrap();
        let loaded = load(&conn, INTO_ITEMS, "1\n1\n".into()).await;
        let returned = read(&conn, "INSERT INTO items VALUES (1), (1) RETURNING id").await;
        for result in [loaded, returned] {
            assert_eq!(result.unwrap_err().code(), Some(&SqlState::UNIQUE_VIOLATION));
        }
        let error = Error::from(conn.batch_execute(INTO_ITEMS).await.unwrap_err());
        assert!(error.to_string().contains("`copy_in`"), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_connection_that_gets_a_stray_reply_gives_no_success_and_is_closed() {
    const READY: &[u8] = b"Z\0\0\0\x05I";
    let server = Server::start();
    server.query("CREATE TABLE items (id int CHECK (id > 0))");
    let proxy = Proxy::start(server.port());
    let pool = single(&Server::url_at(proxy.port()));
    for stray in [READY.to_vec(), [b"3\0\0\0\x04", READY].concat(), b"G\0\0\0\x07\0\0\0".to_vec()] {
        let conn = pool.get().await.unwrap();
        proxy.insert_reply(&stray);
        conn.batch_execute("INSERT INTO items VALUES (0)").await.unwrap_err();
        eventually("the connection to end", || conn.is_closed()).await;
        drop(conn);
        assert_eq!(text(&pool, "6 * 7").await, "42");
        eventually("the return", || pool.counts().idle == 1).await;
    }
}
