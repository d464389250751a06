//! r2d2 on SQLite, by itself and as `diesel::r2d2`.

use std::time::Duration;

use diesel::{
    connection::{AnsiTransactionManager, TransactionManager},
    prelude::*,
    sql_types::Integer,
};
use poolscope_instrument::model::Kind;
use r2d2::diesel_r2d2::{ConnectionManager, Pool, TestCustomizer};
use r2d2_sqlite::SqliteConnectionManager;

use crate::observe::{self, assert_blames, assert_quiet, at, settles_at};

const BRIEF: Duration = Duration::from_millis(10);

fn manager() -> ConnectionManager<SqliteConnection> {
    ConnectionManager::new(":memory:")
}

#[test]
fn a_held_rusqlite_connection_is_blamed_on_its_line() {
    let (folder, name) = (tempfile::tempdir().unwrap(), observe::unique_name());
    let manager = SqliteConnectionManager::file(folder.path().join("shop.db"));
    let pool = r2d2::Pool::builder().name(&name).hold_threshold(BRIEF).build(manager).unwrap();
    let (held, site) = at!(pool.get().unwrap());
    assert_eq!(held.query_row("SELECT 1 + 2", [], |row| row.get(0)), Ok(3));
    assert_blames(&name, Kind::LongHold, &site);
}

#[test]
fn a_held_diesel_connection_is_blamed_on_its_line() {
    let name = observe::unique_name();
    let pool = Pool::builder().name(&name).hold_threshold(BRIEF).build(manager()).unwrap();
    let (mut held, site) = at!(pool.get().unwrap());
    let three = held.transaction(|held| diesel::select(3.into_sql::<Integer>()).get_result(held));
    assert_eq!(three, Ok(3));
    assert_blames(&name, Kind::LongHold, &site);
}

#[test]
fn a_diesel_transaction_left_open_is_a_dirty_return() {
    let name = observe::unique_name();
    let pool = Pool::builder().name(&name).max_size(1).build(manager()).unwrap();
    let (mut held, site) = at!(pool.get().unwrap());
    AnsiTransactionManager::begin_transaction(&mut *held).unwrap();
    drop(held);

    let finding = assert_blames(&name, Kind::DirtyReturn, &site);
    assert_eq!(finding.evidence.action.as_deref(), Some("r2d2 closed the connection"));
    settles_at(&name, "1 of 1 open: 0 held, 1 idle; 0 waiting");
}

#[test]
fn diesels_test_transaction_is_not_dirty() {
    let name = observe::unique_name();
    let builder = Pool::builder().name(&name).connection_customizer(Box::new(TestCustomizer));
    let pool = builder.max_size(1).build(manager()).unwrap();
    drop(pool.get().unwrap());
    assert_quiet(&name);
}
