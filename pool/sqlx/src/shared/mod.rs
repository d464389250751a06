//! Everything that the crates for sqlx 0.9 and 0.8 share: the second links to this folder.
//!
//! Each module re-exports its namesake in sqlx, and shadows the items that lead to a checkout.

/// The hidden first line of an example, which stands for the rename in Cargo.toml.
macro_rules! renamed {
    () => {
        concat!("# use ", env!("CARGO_CRATE_NAME"), " as sqlx;")
    };
}

mod acquire;
mod connection;
#[cfg(feature = "migrate")]
pub mod migrate;
mod observer;
pub mod pool;
#[cfg(feature = "postgres")]
pub mod postgres;
#[cfg(feature = "migrate")]
#[doc(hidden)]
pub mod testing;
mod transaction;

/// sqlx itself, for naming the types that other crates take.
#[doc(no_inline)]
pub use ::upstream;
pub use ::upstream::*;
#[doc(no_inline)]
pub use poolscope_instrument as poolscope;

#[cfg(feature = "mysql")]
pub use self::mysql::{MySqlPool, MySqlTransaction};
#[cfg(feature = "postgres")]
pub use self::postgres::{PgPool, PgTransaction};
#[cfg(feature = "_sqlite")]
pub use self::sqlite::{SqlitePool, SqliteTransaction};
pub use self::{acquire::Acquire, connection::Connection, pool::Pool, transaction::Transaction};

/// A [`Pool`] whose driver is chosen at run time.
#[cfg(feature = "any")]
pub type AnyPool = Pool<Any>;

/// The driver that is chosen at run time.
#[cfg(feature = "any")]
pub mod any {
    pub use ::upstream::any::*;

    /// [`PoolOptions`](crate::pool::PoolOptions) for a driver chosen at run time.
    pub type AnyPoolOptions = crate::pool::PoolOptions<Any>;
}

/// The MySQL and MariaDB driver.
#[cfg(feature = "mysql")]
pub mod mysql {
    pub use ::upstream::mysql::*;

    /// A [`Pool`](crate::Pool) for MySQL.
    pub type MySqlPool = crate::Pool<MySql>;
    /// [`PoolOptions`](crate::pool::PoolOptions) for MySQL.
    pub type MySqlPoolOptions = crate::pool::PoolOptions<MySql>;
    /// A [`Transaction`](crate::Transaction) on MySQL.
    pub type MySqlTransaction<'c> = crate::Transaction<'c, MySql>;
}

/// The SQLite driver.
#[cfg(feature = "_sqlite")]
pub mod sqlite {
    pub use ::upstream::sqlite::*;

    /// A [`Pool`](crate::Pool) for SQLite.
    pub type SqlitePool = crate::Pool<Sqlite>;
    /// [`PoolOptions`](crate::pool::PoolOptions) for SQLite.
    pub type SqlitePoolOptions = crate::pool::PoolOptions<Sqlite>;
    /// A [`Transaction`](crate::Transaction) on SQLite.
    pub type SqliteTransaction<'c> = crate::Transaction<'c, Sqlite>;
}

/// The most used traits.
pub mod prelude {
    pub use ::upstream::prelude::*;

    pub use crate::{Acquire, Connection};
}
