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
