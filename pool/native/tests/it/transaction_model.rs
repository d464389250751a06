//! Random transactions on both real databases, against a model of what must be stored.

use std::{cell::RefCell, future};

use fastrand::Rng;
use futures_util::{
    FutureExt,
    future::{LocalBoxFuture, join_all},
};
use poolscope::{
    Builder, Error, Kind, Pool, Transaction, Transactional,
    postgres::{self, Postgres},
    sqlite::{self, Sqlite},
};
use poolscope_test_support::{PATIENCE, PgBouncer, Postgres as Server};
use tokio::sync::oneshot;

use crate::{postgres_copy::CopyEnding, support::Findings};

const SEEDS: u64 = 600;

#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Postgres,
    Sqlite,
}

trait Database: Transactional + Sized {
    const DIALECT: Dialect;

    /// Its first poll sends it.
    async fn batch(connection: &Self::Connection, sql: &str) -> Result<(), Self::Error>;
    async fn prepared(connection: &Self::Connection, sql: &str) -> Result<(), Self::Error>;
    async fn items(pool: &Pool<Self>) -> Vec<i32>;
    /// Says whether it reported that `id` is written.
    async fn copy(connection: &Self::Connection, ending: CopyEnding, id: i32) -> bool;
}

const ITEMS: &str = "SELECT id FROM items WHERE id > 0 ORDER BY id";

impl Database for Postgres {
    const DIALECT: Dialect = Dialect::Postgres;

    async fn batch(connection: &postgres::Connection, sql: &str) -> Result<(), Self::Error> {
        connection.batch_execute(sql).await
    }

    async fn prepared(connection: &postgres::Connection, sql: &str) -> Result<(), Self::Error> {
        connection.execute(sql, &[]).await.map(drop)
    }

    async fn items(pool: &Pool<Self>) -> Vec<i32> {
        pool.query(ITEMS, &[]).await.unwrap().iter().map(|row| row.get(0)).collect()
    }

    async fn copy(connection: &postgres::Connection, ending: CopyEnding, id: i32) -> bool {
        ending.run(connection, id).await
    }
}

impl Database for Sqlite {
    const DIALECT: Dialect = Dialect::Sqlite;

    async fn batch(connection: &sqlite::Connection, sql: &str) -> Result<(), Self::Error> {
        connection.execute_batch(sql).await
    }

    async fn prepared(connection: &sqlite::Connection, sql: &str) -> Result<(), Self::Error> {
        connection.execute(sql, ()).await.map(drop)
    }

    async fn items(pool: &Pool<Self>) -> Vec<i32> {
        pool.query(ITEMS, (), |row| row.get(0)).await.unwrap()
    }

    async fn copy(_: &sqlite::Connection, _: CopyEnding, _: i32) -> bool {
        unreachable!("SQLite has no COPY")
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Exit {
    Ok,
    Err,
    Cancelled,
}

struct Savepoint {
    name: i32,
    is_helpers: bool,
    written: usize,
}

/// Makes up statements, and knows what each must do.
struct Model {
    dialect: Dialect,
    random: Rng,
    last_id: i32,
    written: Vec<i32>,
    savepoints: Vec<Savepoint>,
    /// PostgreSQL's state after an error.
    is_aborted: bool,
    has_ended: bool,
    /// What the closure's own `COMMIT` stored.
    committed: Option<Vec<i32>>,
    log: Vec<String>,
}

impl Model {
    fn next_id(&mut self) -> i32 {
        self.last_id += 1;
        self.last_id
    }

    fn is_usable(&self) -> bool {
        !self.has_ended && !self.is_aborted
    }

    /// One of `usual`, or on PostgreSQL of its `own` too.
    fn spell(&mut self, usual: &[&str], own: &[&str]) -> String {
        let own = if self.dialect == Dialect::Postgres { own } else { &[] };
        self.random.choice([usual, own].concat()).unwrap().to_owned()
    }

    /// `runs`: no earlier statement of its batch has failed. It is cleared if this one does.
    fn statement(&mut self, runs: &mut bool) -> String {
        let is_postgres = self.dialect == Dialect::Postgres;
        let works = *runs && self.is_usable();
        // On PostgreSQL it is enough that an ending was sent.
        let ends = *runs || is_postgres;
        match self.random.u8(..40) {
            0 | 1 => {
                if works {
                    self.committed = Some(self.written.clone());
                }
                self.has_ended |= ends;
                self.spell(&["COMMIT", "/* ; */ end transaction"], &["COMMIT AND CHAIN"])
            }
            2 => {
                self.has_ended |= ends;
                self.spell(&["ROLLBACK", "rollback transaction"], &["ABORT", "ROLLBACK AND CHAIN"])
            }
            3 if !is_postgres => {
                self.has_ended |= ends;
                "INSERT OR ROLLBACK INTO items VALUES (0)".into()
            }
            4..=6 => {
                *runs &= is_postgres;
                "BEGIN".into()
            }
            7 | 8 => {
                (self.is_aborted, *runs) = (is_postgres, false);
                "INSERT INTO items VALUES (0)".into()
            }
            _ => {
                let id = self.next_id();
                self.written.extend(works.then_some(id));
                format!("INSERT INTO items SELECT {id} WHERE '; COMMIT' <> ''")
            }
        }
    }

    /// A `COPY` of a new id, and whether it must report that as written.
    fn copy(&mut self) -> (CopyEnding, i32, bool) {
        let ending = self.random.choice(CopyEnding::ALL).unwrap();
        let (id, is_usable) = (self.next_id(), self.is_usable());
        self.written.extend((is_usable && ending.stores()).then_some(id));
        self.is_aborted |= ending.aborts();
        (ending, id, is_usable && ending.reports_success())
    }

    /// A statement to be sent right behind others, and whether it must succeed.
    fn pipelined(&mut self) -> (String, bool) {
        let (id, is_usable, fails) = (self.next_id(), self.is_usable(), self.random.u8(..8) == 0);
        self.written.extend((is_usable && !fails).then_some(id));
        self.is_aborted |= fails;
        (format!("INSERT INTO items VALUES ({})", if fails { 0 } else { id }), is_usable && !fails)
    }

    /// Sets a savepoint of the closure's own, or goes back to one.
    fn savepoint_statement(&mut self) -> String {
        let own = (0..self.savepoints.len()).filter(|&at| !self.savepoints[at].is_helpers);
        let chosen = self.random.choice(own.collect::<Vec<_>>());
        let Some(at) = chosen.filter(|_| self.random.u8(..4) > 0) else {
            let name = self.is_usable().then(|| self.set_savepoint(false));
            return name.map_or("SELECT 1 WHERE false".into(), |name| format!("SAVEPOINT s{name}"));
        };
        // SQLite tells only when the helper comes back to its savepoint.
        self.has_ended |= self.dialect == Dialect::Postgres
            && self.savepoints[at..].iter().any(|savepoint| savepoint.is_helpers);
        let name = self.savepoints[at].name;
        if self.is_aborted || self.random.bool() {
            self.roll_back_to(at);
            format!("ROLLBACK TO s{name}")
        } else {
            self.savepoints.truncate(at);
            format!("RELEASE SAVEPOINT S{name}")
        }
    }

    fn set_savepoint(&mut self, is_helpers: bool) -> i32 {
        let name = self.next_id();
        self.savepoints.push(Savepoint { name, is_helpers, written: self.written.len() });
        name
    }

    fn roll_back_to(&mut self, at: usize) {
        self.written.truncate(self.savepoints[at].written);
        self.savepoints.truncate(at + 1);
        self.is_aborted = false;
    }

    /// Ends a nested transaction, and says whether its writes are kept.
    fn end_nested(&mut self, name: i32, exit: Exit) -> bool {
        let Some(at) = self.savepoints.iter().position(|it| it.name == name) else {
            self.has_ended = true;
            return false;
        };
        let is_kept = exit == Exit::Ok && self.is_usable();
        if !is_kept {
            self.roll_back_to(at);
        }
        self.savepoints.truncate(at);
        is_kept
    }
}

struct Run<'a, M: Database> {
    pool: &'a Pool<M>,
    model: RefCell<Model>,
}

type Outcome<M> = Result<(), Error<<M as poolscope::Manager>::Error>>;

impl<M: Database> Run<'_, M> {
    fn roll(&self, sides: u8) -> u8 {
        self.model.borrow_mut().random.u8(..sides)
    }

    fn log(&self, line: String) {
        self.model.borrow_mut().log.push(line);
    }

    /// Sends something on the connection, and ignores its error.
    async fn send(&self, connection: &M::Connection) {
        if M::DIALECT == Dialect::Postgres {
            match self.roll(8) {
                0 => return self.copy(connection).await,
                1 => return self.pipeline(connection).await,
                _ => {}
            }
        }
        let (mut runs, way) = (true, self.roll(4));
        let sql = if self.roll(4) == 0 {
            self.model.borrow_mut().savepoint_statement()
        } else {
            let count = if way == 0 { 1 } else { 1 + self.roll(3) };
            let statements = (0..count).map(|_| self.model.borrow_mut().statement(&mut runs));
            statements.collect::<Vec<_>>().join("; ")
        };
        self.log(format!("{}: {sql}", ["prepared", "unawaited", "batch", "batch"][way as usize]));
        match way {
            0 => drop(M::prepared(connection, &sql).await),
            1 => drop(M::batch(connection, &sql).now_or_never()),
            _ => drop(M::batch(connection, &sql).await),
        }
    }

    async fn copy(&self, connection: &M::Connection) {
        let (ending, id, succeeds) = self.model.borrow_mut().copy();
        self.log(format!("copy of {id}: {ending:?}"));
        let has_succeeded = M::copy(connection, ending, id).await;
        assert_eq!(has_succeeded, succeeds, "after {:#?}", self.model.borrow().log);
    }

    /// Sends several statements before it reads any reply. Each must get its own.
    async fn pipeline(&self, connection: &M::Connection) {
        let statements = (0..2 + self.roll(3)).map(|_| self.model.borrow_mut().pipelined());
        let (texts, succeed): (Vec<_>, Vec<_>) = statements.unzip();
        let is_prepared = self.roll(2) == 0;
        self.log(format!("pipelined, prepared {is_prepared}: {texts:?}"));
        let replies = match is_prepared {
            true => join_all(texts.iter().map(|sql| M::prepared(connection, sql))).await,
            false => join_all(texts.iter().map(|sql| M::batch(connection, sql))).await,
        };
        let have_succeeded: Vec<_> = replies.iter().map(Result::is_ok).collect();
        assert_eq!(have_succeeded, succeed, "after {:#?}", self.model.borrow().log);
    }

    /// Random steps, on the lent transaction or else through the pool.
    fn steps<'a>(
        &'a self,
        mut lent: Option<&'a mut Transaction<M>>,
        depth: u8,
    ) -> LocalBoxFuture<'a, ()> {
        Box::pin(async move {
            for _ in 0..self.roll(6) {
                match lent.as_deref_mut() {
                    lent if depth < 3 && self.roll(3) == 0 => self.nested(lent, depth + 1).await,
                    Some(transaction) => self.send(transaction).await,
                    None => {
                        let sending = self.pool.with_connection(async |connection| {
                            self.send(connection).await;
                            Outcome::<M>::Ok(())
                        });
                        let is_refused = sending.await.is_err();
                        assert!(!is_refused || self.model.borrow().has_ended);
                    }
                }
            }
        })
    }

    async fn nested(&self, lent: Option<&mut Transaction<M>>, depth: u8) {
        let is_usable = self.model.borrow().is_usable();
        let name = is_usable.then(|| self.model.borrow_mut().set_savepoint(true));
        let (exit, result) = self.level(lent, depth).await;
        let is_kept = name.is_some_and(|name| self.model.borrow_mut().end_nested(name, exit));
        let is_ok = matches!(result, Some(Ok(())));
        assert_eq!(is_ok, is_kept, "{result:?} after {:#?}", self.model.borrow().log);
    }

    /// Runs a helper. There is no result if it was cancelled.
    async fn level(
        &self,
        lent: Option<&mut Transaction<M>>,
        depth: u8,
    ) -> (Exit, Option<Outcome<M>>) {
        let exit =
            [Exit::Err, Exit::Cancelled, Exit::Ok, Exit::Ok, Exit::Ok][self.roll(5) as usize];
        let (signal, signalled) = oneshot::channel();
        let work = async |lent: Option<&mut Transaction<M>>| {
            self.steps(lent, depth).await;
            match exit {
                Exit::Ok => Ok(()),
                Exit::Err => Err(Error::Closed),
                Exit::Cancelled => {
                    signal.send(()).unwrap();
                    future::pending().await
                }
            }
        };
        self.log(format!("open {depth}"));
        let helper = async {
            match lent {
                Some(outer) => outer.transaction(async |it| work(Some(it)).await).await,
                None if self.roll(2) == 0 => self.pool.task_transaction(work(None)).await,
                None => self.pool.transaction(async |it| work(Some(it)).await).await,
            }
        };
        let result = tokio::select! {
            biased;
            result = helper => Some(result),
            Ok(()) = signalled => None,
        };
        self.log(format!("close {depth} with {exit:?}"));
        (exit, result)
    }
}

async fn check_every_seed<M: Database>(pool: Pool<M>) {
    let findings = Findings::of(&pool);
    let run_sql = async |sql| M::batch(&pool.get().await.unwrap(), sql).await.unwrap();
    run_sql("CREATE TABLE items (id int PRIMARY KEY); INSERT INTO items VALUES (0)").await;
    if M::DIALECT == Dialect::Postgres {
        run_sql(CopyEnding::SCHEMA).await;
    }
    let (mut whole, mut in_part, mut ended) = (0, 0, 0);
    for seed in 0..SEEDS {
        let model = RefCell::new(Model {
            dialect: M::DIALECT,
            random: Rng::with_seed(seed),
            last_id: 0,
            written: Vec::new(),
            savepoints: Vec::new(),
            is_aborted: false,
            has_ended: false,
            committed: None,
            log: Vec::new(),
        });
        let run = Run { pool: &pool, model };
        let (exit, result) = run.level(None, 0).await;
        let model = run.model.into_inner();
        let story = format!("seed {seed} gave {result:?} after {:#?}", model.log);

        let commits = exit == Exit::Ok && model.is_usable();
        let stored = if commits { Some(&model.written) } else { model.committed.as_ref() };
        assert_eq!(M::items(&pool).await, stored.cloned().unwrap_or_default(), "{story}");
        if let Some(result) = result {
            assert_eq!(result.is_ok(), commits, "{story}");
            let ending =
                if let Err(Error::TransactionEnded(it)) = result { Some(it) } else { None };
            let says_stored = ending.is_some_and(|ending| ending.may_have_stored());
            assert_eq!(says_stored, model.committed.is_some(), "{story}");
            assert!(exit != Exit::Ok || ending.is_some() == model.has_ended, "{story}");
        }
        whole += u64::from(commits);
        in_part += u64::from(model.committed.is_some());
        ended += u64::from(model.has_ended && model.committed.is_none());
        run_sql("DELETE FROM items WHERE id > 0").await;
    }
    assert!(whole.min(in_part).min(ended) > SEEDS / 20, "too few of {whole}, {in_part}, {ended}");
    assert_eq!(findings.so_far(Kind::DirtyReturn), []);
}

#[tokio::test]
async fn on_sqlite_a_transaction_is_all_or_nothing_and_its_result_says_which() {
    check_every_seed(Pool::builder(Sqlite::memory()).max_size(1).build().unwrap()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn on_postgres_a_transaction_is_all_or_nothing_and_its_result_says_which() {
    let server = Server::start();
    check_every_seed(crate::postgres::builder(&server).max_size(1).build().unwrap()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn behind_a_pooler_a_transaction_is_all_or_nothing_and_its_result_says_which() {
    let server = Server::start();
    let pooler = PgBouncer::start(&server, "transaction", 2);
    let builder = Builder::<Postgres>::parse(&pooler.url()).unwrap().check_timeout(PATIENCE);
    check_every_seed(builder.max_size(1).build().unwrap()).await;
}
