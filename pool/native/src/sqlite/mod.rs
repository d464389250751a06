//! A bundled SQLite, through [`rusqlite`]. Needs the feature `sqlite`.
//!
//! Its calls run on Tokio's blocking threads.
//!
//! ```
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use poolscope::{Pool, sqlite::Sqlite};
//!
//! let pool = Pool::builder(Sqlite::memory()).build()?;
//! pool.execute("CREATE TABLE orders (item TEXT)", ()).await?;
//! pool.execute("INSERT INTO orders VALUES (?)", ["tea"]).await?;
//!
//! let connection = pool.get().await?;
//! let item: String = connection
//!     .call(|sqlite| sqlite.query_row("SELECT item FROM orders", (), |row| row.get(0)))
//!     .await?;
//! assert_eq!(item, "tea");
//! # Ok(()) }
//! ```
//!
//! A connection string can set `mode`, `busy_timeout`, `journal_mode`, `synchronous`,
//! `foreign_keys`, `temp_store`, `cache_size`, `mmap_size` and `wal_autocheckpoint`; `on_connect`
//! sets anything else. Reclaiming cannot end a SQLite holder's locks.
//!
//! # Sessions
//!
//! A session has changed if its holder set one of these pragmas different from what `on_connect`
//! did: `foreign_keys`, `busy_timeout`, `query_only`, `locking_mode`, `read_uncommitted`,
//! `recursive_triggers`, `ignore_check_constraints`, `legacy_alter_table`, `trusted_schema`,
//! `writable_schema`. `watch("synchronous")` adds one, and `reset_on_return(true)` puts them all
//! back and keeps the connection; both are keys too. Other pragmas, temporary tables, attached
//! databases and what rusqlite's own setters change reach the next holder. The pool sees a pragma
//! through SQLite's authorizer. If you set your own, it reads them all after each call.
//!
//! # Transactions and deadlines
//!
//! The helpers use SQLite's commit and rollback hooks. Hooks that you set replace them; an ending
//! is then noticed only after the call in which it happens, as `MaybeCommitted`.
//!
//! A call through the pool that outlasts `reply_timeout` fails with `Error::NoReply`. Its
//! connection is closed, which interrupts the running statement.

mod config;
mod connection;
mod error;
mod guard;
mod manager;
mod session;
mod statements;
mod trace;

pub use rusqlite;

pub use self::{connection::Connection, error::Error, manager::Sqlite};
