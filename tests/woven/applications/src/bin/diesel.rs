//! Keeps a connection of diesel's r2d2 pool, after returning one in a transaction.

use diesel::{
    connection::{AnsiTransactionManager, SimpleConnection, TransactionManager},
    prelude::SqliteConnection,
    r2d2::{ConnectionManager, Pool, PooledConnection},
};

type Manager = ConnectionManager<SqliteConnection>;

fn connect(pool: &Pool<Manager>) -> anyhow::Result<PooledConnection<Manager>> {
    Ok(pool.get()?)
}

fn main() -> anyhow::Result<()> {
    let manager = Manager::new("shop.db");
    let pool = Pool::builder().max_size(2).build(manager)?; // built
    let mut careless = pool.get()?; // dirty
    AnsiTransactionManager::begin_transaction(&mut *careless)?;
    drop(careless);
    let mut connection = connect(&pool)?; // blamed
    connection.batch_execute("SELECT 'price'")?;
    loop {
        std::thread::park();
    }
}
